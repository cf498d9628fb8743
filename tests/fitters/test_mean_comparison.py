import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from comparisons.studies import mean_comparisons, no_frailty
from fitters.mean_cases import frail
from helpers import frame, repeated
from rqr_plugin import DataError, MeanCumulativeFitter, compare_mean_functions

# By time 4, each subject's events, the time from each event to 4, and its time alive:
#   a: (2, 3 + 1, 4), (0, 0, 2), (1, 2, 4)        b: (1, 1, 4), (1, 3, 1), (0, 0, 4)
BY_HAND = frame(
    *((1, 0, 1, 1), (1, 1, 3, 1), (1, 3, 5, 0), (2, 0, 2, 0), (3, 0, 2, 1), (3, 3, 5, 0)),
    *((4, 0, 3, 1), (4, 3, 5, 0), (5, 0, 1, 1), (6, 0, 5, 0)),
).assign(death=lambda d: d["id"].isin([2, 5]), arm=lambda d: np.where(d["id"] < 4, "a", "b"))


def test_a_case_worked_by_hand():
    table = compare_mean_functions(BY_HAND, "arm", 4, terminal_col="death")
    assert list(table.index) == ["mean", "area", "rate while alive"]
    a, b = np.array([1, 2, 3 / 10]), np.array([2 / 3, 4 / 3, 2 / 9])
    # Nobody is censored, so each is an average or a ratio of averages. The rate's variance is
    # Σ (events − rate·time alive)² / (Σ time alive)².
    var_a = np.array([2 / 9, 8 / 9, (0.8**2 + 0.6**2 + 0.2**2) / 100])
    var_b = np.array([2 / 27, 14 / 27, (1 + 49 + 64) / 81 / 81])
    error, log_error = np.sqrt(var_a + var_b), np.sqrt(var_a / a**2 + var_b / b**2)
    expected = {
        "reference": a,
        "compared": b,
        "difference": b - a,
        "se(difference)": error,
        "difference lower 95%": b - a - 1.959964 * error,
        "difference upper 95%": b - a + 1.959964 * error,
        "ratio": b / a,
        "ratio lower 95%": b / a * np.exp(-1.959964 * log_error),
        "ratio upper 95%": b / a * np.exp(1.959964 * log_error),
        "p": 2 * norm.sf((a - b) / error),
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, table.index), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*(clusters|between visits|too narrow)")
@pytest.mark.parametrize("visits", [False, True])
def test_errors_are_the_jackknife_of_clusters_that_span_groups(visits):
    if visits:
        df, time = no_frailty.draw("visits", 0, 30), 0.55
        df["death"] = ~df.duplicated("id", keep="last") & (df["id"] % 3 == 0)
    else:
        df, time = frail(30, deaths=True, awkward=True), 6.2
    df = df.assign(arm=df["id"] // 2 % 2, home=df["id"] // 6, w=1 + df["id"] % 5 / 3)
    given = {"terminal_col": "death", "event_coding": "count", "cluster_col": "home"}

    def compare(weights):
        weighted = {"weights_col": "w", "weights_type": "sampling"}
        return compare_mean_functions(df.assign(w=weights), "arm", time, **given, **weighted)

    table = compare(df["w"])
    moved = [compare(df["w"] * (1 + 1e-6 * (df["home"] == home))) for home in range(5)]
    slopes = [(each["difference"] - table["difference"]) / 1e-6 for each in moved]
    np.testing.assert_allclose(table["se(difference)"], np.linalg.norm(slopes, axis=0), rtol=1e-4)

    fit = MeanCumulativeFitter().fit(
        df[df["arm"] == 1], weights_col="w", weights_type="sampling", **given
    )
    grid = (np.arange(20_000) + 0.5) * time / 20_000
    own = [fit.predict(time), fit.predict(grid).mean() * time]
    np.testing.assert_allclose(table["compared"][:2], own, rtol=1e-3)


@pytest.mark.slow
def test_a_large_weighted_study_with_death_finds_the_truth():
    world = mean_comparisons.World(40_000, 0.5, weighted=True)
    df = mean_comparisons.draw(world, np.random.default_rng(0))
    weights = {"weights_col": "weight", "weights_type": "sampling"}
    table = compare_mean_functions(df, "arm", 1, terminal_col="death", **weights)
    truth = np.transpose([mean_comparisons.truth(world, arm) for arm in (0, 1)])
    np.testing.assert_allclose(table[["reference", "compared"]], truth, rtol=0.03)


@pytest.mark.slow
def test_the_coverage_study_runs(tmp_path):
    mean_comparisons.main(["--quick", "--jobs=1", f"--work={tmp_path}", f"--out={tmp_path}"])
    assert len(pd.read_csv(tmp_path / "mean-comparisons.csv")) == 3 * len(mean_comparisons.WORLDS)


def test_each_further_group_is_set_against_the_first_category():
    df = frail(150, deaths=True).assign(w=lambda d: 1 + d["id"] % 2)
    df["arm"] = pd.Categorical.from_codes(df["id"] % 3, ["placebo", "low", "high"])
    table = compare_mean_functions(df, "arm", 5, terminal_col="death", weights_col="w")
    assert list(table.index.unique("arm")) == ["low", "high"]
    pair = repeated(df, df["w"]).query("arm != 'low'")
    pd.testing.assert_frame_equal(
        table.loc["high"], compare_mean_functions(pair, "arm", 5, terminal_col="death")
    )


def test_a_mean_is_known_after_the_last_of_a_group_dies():
    df = BY_HAND.assign(death=lambda d: d["death"] | ((d["arm"] == "b") & (d["stop"] == 5)))
    df.loc[(df["arm"] == "a") & (df["stop"] == 5), "stop"] = 9
    table = compare_mean_functions(df, "arm", pd.Timedelta(days=8), terminal_col="death")
    np.testing.assert_allclose(table["compared"], [2 / 3, (5 + 7) / 3, 2 / 11])


@pytest.mark.parametrize(
    ("change", "time", "words"),
    [
        ({}, 6, "'arm = a' runs from 0 to 5"),
        ({}, [1, 2], "one time"),
        ({"arm": "a"}, 4, "has 1 group,"),
        ({"arm": lambda d: d["id"] == 1}, 4, "only one subject"),
        ({"arm": lambda d: d["start"] > 0}, 4, "'arm' varies"),
    ],
)
def test_refused(change, time, words):
    with pytest.raises(DataError if time != [1, 2] else ValueError, match=words):
        compare_mean_functions(BY_HAND.assign(**change), "arm", time)


def test_what_a_group_cannot_tell_is_said():
    df = frail(100).assign(arm=lambda d: d["id"] % 2)
    with pytest.warns(RuntimeWarning, match="'arm = 1': There are no events by time 4"):
        table = compare_mean_functions(df.assign(event=df["event"] * (1 - df["arm"])), "arm", 4)
    assert table["ratio lower 95%"].isna().all()
    with pytest.warns(RuntimeWarning, match="Follow-up reaches time 11.3 for only"):
        compare_mean_functions(df, "arm", 11.3)
    late = df.assign(start=df["start"] + df["arm"], stop=df["stop"] + df["arm"])
    with pytest.warns(RuntimeWarning, match="'arm = 1': Nobody is at risk from time 0 to 1"):
        compare_mean_functions(late, "arm", 4)
