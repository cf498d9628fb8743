"""The mean function when subjects have time off risk, time unobserved, or both."""

import pickle

import numpy as np
import pandas as pd
import pytest

from fitters.mean_cases import stays
from helpers import frame
from rqr_plugin import MeanCumulativeFitter, merge_episodes


def fitted(df, **arguments):
    return MeanCumulativeFitter().fit(df, **arguments)


def counts_by(df, time):
    return (df["event"] * (df["stop"] <= time)).groupby(df["id"]).sum()


def assert_plain_average(fit, df, time):
    counts = counts_by(df, time)
    assert fit.predict(time) == pytest.approx(counts.mean())
    error = fit.standard_errors_.iloc[:, 0].asof(time)
    assert error == pytest.approx(counts.std(ddof=0) / np.sqrt(len(counts)))


@pytest.mark.parametrize(
    ("gaps", "mean"), [("off risk", 2 / 3), ("auto", 5 / 6), ("unobserved", 4 / 3)]
)
def test_both_kinds_of_gap_by_hand(gaps, mean):
    # The first event is one among 3. At the second, subject 1 is away after its event, and
    # subject 2 is away for no such reason.
    df = frame((1, 0, 1, 1), (1, 4, 5, 0), (2, 0, 2, 0), (2, 4, 5, 0), (3, 0, 3, 1), (3, 3, 5, 0))
    assert pickle.loads(pickle.dumps(fitted(df, gaps=gaps))).predict(5) == pytest.approx(mean)


@pytest.mark.parametrize("gaps", ["auto", "off risk"])
@pytest.mark.parametrize("death", [0, 0.7])
@pytest.mark.parametrize("grid", [None, 10])
def test_complete_follow_up_gives_the_plain_average(gaps, death, grid):
    df = stays(150, death=death, grid=grid)
    assert_plain_average(fitted(df, terminal_col="death", gaps=gaps), df, 0.95)


@pytest.mark.filterwarnings("ignore:Merged")
@pytest.mark.parametrize("death", [0, 0.7])
def test_merged_episodes(death):
    arguments = {"terminal_col": "death"} if death else {}
    df = merge_episodes(stays(150, death=death, stay=0), 0.15, **arguments)
    assert_plain_average(fitted(df, **arguments), df, 1)


def test_delirium(real):
    df = pd.read_csv(real.FOLDER / "reduce.csv")
    fit = fitted(df.assign(exit=df["death"] | df["discharge"]), terminal_col="exit")
    assert_plain_average(fit, df, 9.02)
    assert fit.predict(9.02) == pytest.approx(0.78, abs=0.005)


def test_stays_and_unobserved_stretches_in_one_study():
    df = stays(3000, death=0.5, stay=0.1)
    # Half of the subjects are not seen from 0.3 to 0.6, so those rows and events are cut out.
    hidden = df["id"] % 2 == 0
    before = df[hidden & (df["start"] < 0.3)]
    after = df[hidden & (df["stop"] > 0.6)]
    kept = before["stop"] <= 0.3
    died_unseen = df[hidden & (df["death"] == 1) & df["stop"].between(0.3, 0.6)]
    seen = pd.concat(
        [
            df[~hidden],
            before.assign(
                stop=before["stop"].clip(upper=0.3),
                event=before["event"] * kept,
                death=before["death"] * kept,
            ),
            after.assign(start=after["start"].clip(lower=0.6)),
            died_unseen.assign(start=died_unseen["stop"]),
        ]
    )
    means = {
        g: fitted(seen, terminal_col="death", gaps=g).predict(1)
        for g in ("auto", "off risk", "unobserved")
    }
    truth = counts_by(df, 1).mean()
    assert means["auto"] == pytest.approx(truth, rel=0.04)
    assert means["off risk"] < 0.9 * truth < 1.1 * truth < means["unobserved"]


def test_days_that_a_diary_skips_are_unobserved_even_after_an_event():
    rng = np.random.default_rng(0)
    subject, day = np.divmod(np.arange(6000), 30)
    event = rng.random(6000) < rng.beta(3, 3, 200)[subject]
    df = pd.DataFrame({"id": subject, "start": day, "stop": day + 1, "event": event})
    fit = fitted(df[(rng.random(6000) < 0.7) | (day % 29 == 0)])
    assert fit.predict(30) == pytest.approx(event.sum() / 200, rel=0.02)
    assert not fit._model.curve.has_time_off_risk


def test_nobody_at_risk_is_no_fault_while_all_are_off_risk():
    df = frame((1, 0, 1, 1), (1, 5, 6, 0), (2, 0, 2, 1), (2, 5, 6, 0))
    assert fitted(df).predict(6) == 1
    with pytest.warns(RuntimeWarning, match="Nobody is at risk from time 2 to 5"):
        fitted(df, gaps="unobserved")
    with pytest.raises(ValueError, match='"off risk" or "unobserved"; got \'off-risk\''):
        fitted(df, gaps="off-risk")
