"""Faults, each of which must be named with its column, its subjects and a remedy."""

import numpy as np
import pandas as pd
import pytest

from helpers import point_fit
from rqr_plugin import DataError, ProportionalIntensityFitter, RecurrentQuantileFitter, simulate


def put(df, column, value, subject=7):
    column_values = df[column].astype(float) if isinstance(value, float) else df[column]
    return df.assign(**{column: column_values.mask(df["id"] == subject, value)})


FAULTS = {
    "repeated rows": (
        lambda df: pd.concat([df, df[df["id"] == 7]]),
        r"'start' and 'stop'.*overlap or are repeated \(id 7\). Remove",
    ),
    "overlapping rows": (
        lambda df: pd.concat([df, df[df["id"] == 7].head(1).assign(start=0.2, stop=0.4)]),
        r"overlap.*\(id 7\)",
    ),
    "gap times": (
        lambda df: df.assign(start=0, stop=df["stop"] - df["start"]),
        "every row starts at 0.*from_gap_times",
    ),
    "stop before start": (lambda df: put(df, "start", 999), r"stop before they start \(id 7\)"),
    "negative time": (lambda df: put(df, "start", -1), r"'start' has negative times \(id 7\)"),
    "infinite time": (lambda df: put(df, "stop", np.inf), r"'stop' has infinite times \(id 7\)"),
    "missing time": (lambda df: put(df, "stop", np.nan), r"'stop' has missing values \(id 7\)"),
    "text time": (
        lambda df: put(df.astype({"stop": object}), "stop", "soon"),
        r"'stop' has values that are not times: soon \(id 7\)",
    ),
    "dates with numbers": (
        lambda df: df.assign(stop=pd.to_datetime(df["stop"], unit="D")),
        "'stop' holds dates but column 'start' does not",
    ),
    "missing id": (
        lambda df: df.assign(id=df["id"].mask(df.index == 4)),
        "'id' has no id in the rows labelled 4",
    ),
    "blank id": (lambda df: put(df.astype({"id": object}), "id", " "), "'id' has no id"),
    "missing event": (lambda df: put(df, "event", np.nan), r"'event' has missing values \(id 7\)"),
    "status code": (
        lambda df: put(df, "event", 2),
        r"other than 0 and 1: 2 \(id 7\).*event_coding=\[1\]",
    ),
    "event as a word": (
        lambda df: put(df.astype({"event": object}), "event", "maybe"),
        "other than 0 and 1: maybe",
    ),
    "varying covariate": (
        lambda df: df.assign(visit=df.groupby("id").cumcount()),
        "'visit' varies within a subject.*formula without it",
    ),
    "varying text": (
        lambda df: df.assign(state=df["event"].map({0: "a", 1: "b"})),
        "'state' varies within a subject",
    ),
    "missing covariate": (
        lambda df: put(df, "x1", np.nan),
        r"'x1' has missing values \(id 7\).*missing=\"drop\"",
    ),
    "infinite covariate": (lambda df: put(df, "x1", np.inf), r"'x1' has infinite values \(id 7\)"),
    "numbers as text": (
        lambda df: put(df.astype({"x1": str}), "x1", "."),
        r"'x1' holds numbers as text, beside \.",
    ),
    "date covariate": (
        lambda df: df.assign(born=pd.to_datetime(df["id"], unit="D")),
        "'born' holds dates",
    ),
    "constant covariate": (lambda df: df.assign(site=0.1), "'site' is constant"),
    "constant text": (lambda df: df.assign(site="Leeds"), "'site' is constant"),
    "collinear covariates": (
        lambda df: df.assign(x3=2 * df["x1"] - 1),
        "'x3' is collinear with 'x1'\\.",
    ),
    "misspelt column": (
        lambda df: df.rename(columns={"event": "Events"}),
        r"no column 'event' \(event_col\). Did you mean 'Events'",
    ),
    "repeated column": (
        lambda df: pd.concat([df, df["x1"]], axis=1),
        "Several columns are named 'x1'",
    ),
    "own intercept": (lambda df: df.assign(Intercept=df["x1"] ** 2), "two terms named Intercept"),
    "no events": (lambda df: df.assign(event=0), "'event' has no events"),
    "no follow-up": (lambda df: df.assign(start=0, stop=0), "No subject has both follow-up time"),
    "all missing": (lambda df: df.assign(x1=np.nan), "'x1' has missing values"),
    "empty": (lambda df: df.head(0), "empty"),
    "not a frame": (lambda df: "events.csv", "read_events"),
}


@pytest.mark.parametrize(("change", "message"), FAULTS.values(), ids=FAULTS)
def test_refused(clean, change, message):
    for fitter in (RecurrentQuantileFitter(), ProportionalIntensityFitter()):
        with pytest.raises(DataError, match=message):
            fitter.fit(change(clean))


def test_all_faults_in_one_go(clean):
    df = put(put(put(clean, "start", -1, 1), "event", 2, 2), "x1", np.nan, 3)
    df = pd.concat([df, df[df["id"] == 4]]).assign(site=1, visit=lambda d: d["stop"])
    with pytest.raises(DataError, match="6 faults") as raised:
        point_fit(df)
    for part in (
        "negative times (id 1)",
        "2 (id 2)",
        "missing values (id 3)",
        "repeated (id 4)",
        "'site' is constant",
        "'visit' varies",
    ):
        assert part in str(raised.value)


def test_only_the_first_few_subjects_are_listed(clean):
    with pytest.raises(DataError, match=r"ids 1, 2, 3, 4, 5 and 115 more"):
        point_fit(clean.assign(x1=np.nan))


def test_rats_with_overlapping_rows(real):
    with pytest.raises(DataError, match=r"\(ids 6, 14, 31\)"):
        point_fit(pd.read_csv(real.FOLDER / "rats2.csv"), **real.FIT_ARGS["rats2"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x1 + X2", "no column 'X2'.*Did you mean 'x2'"),
        ("np.log(x3)", "no column 'x3'"),
        ("np.log(x2)", r"'np.log\(x2\)' is missing or infinite \(ids"),
        ("event ~ x1", "covariates only"),
        ("x1 - 1", "removes the intercept"),
        ("x1 +", "cannot be read"),
        ("x1 + no_such(x2)", "cannot be applied"),
    ],
)
def test_formulas(clean, formula, message):
    with pytest.raises(DataError, match=message):
        point_fit(clean, formula=formula)


@pytest.mark.parametrize("weight", [0, -1, 1.5, np.inf, np.nan, "two"])
def test_invalid_weights(clean, weight):
    df = clean.assign(w=pd.Series(1, clean.index, dtype=object))
    with pytest.raises(DataError, match=r"'w' has .*\(id 7\)"):
        point_fit(
            put(df.assign(w=[weight if i == 7 else 1 for i in df["id"]]), "x1", 0.5),
            weights_col="w",
        )


@pytest.mark.parametrize("role", ["weights_col", "cluster_col"])
def test_weights_and_clusters_belong_to_subjects(clean, role):
    with pytest.raises(DataError, match="'w' varies within a subject"):
        point_fit(clean.assign(w=1 + clean["event"]), **{role: "w"})


@pytest.mark.parametrize("count", [-1, 0.5, np.inf])
def test_invalid_counts(clean, count):
    with pytest.raises(DataError, match=r"whole numbers of events.*\(id 7\)"):
        point_fit(put(clean, "event", count), event_coding="count")


@pytest.mark.parametrize(
    "taus", [[], [0, 0.5], [0.5, 1], [0.5, 0.2], [0.5, 0.5], [np.nan], "half", [[0.2, 0.4]], 50]
)
def test_invalid_taus(taus):
    with pytest.raises(DataError, match="taus must be"):
        RecurrentQuantileFitter(taus=taus)


@pytest.mark.parametrize(
    "arguments", [{"event_coding": 1}, {"event_coding": []}, {"missing": "ignore"}]
)
def test_invalid_reading_arguments(clean, arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        point_fit(clean, **arguments)


def test_limits(clean):
    with pytest.raises(DataError, match="the limit is 999"):
        RecurrentQuantileFitter(taus=np.linspace(0.01, 0.99, 10**6))
    with pytest.raises(ValueError, match="limit of 100,000"):
        RecurrentQuantileFitter(n_bootstrap=10**9)
    with pytest.raises(DataError, match="the limit"):
        point_fit(put(clean, "event", 1e15), event_coding="count")
    with pytest.raises(DataError, match="The grid would have"):
        point_fit(clean, {"solver": "simplex"}, fit_options={"grid_size": 10**8})


@pytest.mark.parametrize("formula", [None, "x1 + name", "C(id)", "x1 + x2:C(id)"])
def test_an_id_as_a_category_is_refused_unbuilt(formula):
    # If it were built, this design matrix would take 80 GB.
    df = simulate(n=100_000, censoring=0.01, random_state=0)
    with pytest.raises(DataError, match=r"99,999 of them from .*limit is 200"):
        point_fit(df.assign(name="p" + df["id"].astype(str)), formula=formula)
