"""The check `steady risk`, and the other two that need no refit, away from the paper's design."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy.integrate import quad

from comparisons.support.check_cases import FAULTY, SOUND, simulated
from helpers import point_fit
from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.checks.leaving import leaving
from rqr_plugin.checks.steady import BURSTS, DRIFT, REGULAR, GapTimes, steadiness
from rqr_plugin.checks.timing import Timing


def scores(fit):
    model = fit._model
    return np.hstack([steadiness(model).z, leaving(model).z, Timing(model).tests()[0]])


def test_a_gaps_scores_against_quadrature():
    # Events at 0.2 and 0.5, and the next at 0.9, with the mean risk (1.5 + 2)/(0.7 + e).
    wait = GapTimes(*(np.array([value]) for value in (0, 0.5, 0.9, True, 2.0, 0.7, 3.5, 0.7)))
    summaries = (lambda e: (0.5 / e) ** 6 - 1 / 4, lambda e: np.sqrt(6) * (0.7 / e - 1))
    expected = [
        H(0.9) - quad(lambda e, H=H: H(e) * 3.5 / (0.7 + e), 0.5, 0.9)[0] for H in summaries
    ]
    assert wait.scores().ravel() == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "days, 25 events",
        "days, 25 events, one a day",
        "time off, in days",
        "capped",
        "strata of 20 subjects",
        "visits",
        "recent event",
        "death, link of 2",
        "clusters",
    ],
)
@pytest.mark.filterwarnings(
    "ignore:Events at the instant observation starts", "ignore:The 20 strata"
)
def test_scores_are_centred_on_sound_data(case):
    z = np.array([scores(SOUND[case](seed, 400).fit()) for seed in range(4)])
    # Each mean has a standard error of 0.5. The study of the checks measures the rates closely.
    assert np.abs(z.mean(axis=0)).max() < 1.6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The 120 strata")
def test_small_strata_do_not_look_regular():
    # Without allowing for each event's own part in the baseline, z would be about -3.5.
    assert np.abs(steadiness(SOUND["strata of 20 subjects"](0, 2400).fit()._model).z).max() < 2.2


@pytest.mark.parametrize(
    ("case", "kind"),
    [
        ("bursts", BURSTS),
        ("bursts, in days", BURSTS),
        ("bursts, 1 event", BURSTS),
        ("even spacing", REGULAR),
        ("drift", DRIFT),
    ],
)
def test_says_which_way_the_data_depart(case, kind):
    found = steadiness(FAULTY[case][1](0, 400).fit()._model)
    assert found.departures(0.05) == [kind]
    assert found.spike == (kind == BURSTS)


def test_split_rows_ids_order_and_units_change_nothing():
    df = SOUND["days"](0, 200).df
    long = df["stop"] > df["start"] + 1
    middle = (df["start"] + 0.5).where(long, df["start"])
    other = pd.concat([df[long].assign(stop=middle, event=0), df.assign(start=middle)])
    other = other.assign(id=-other["id"], start=7 * other["start"], stop=7 * other["stop"])
    expected = scores(point_fit(df))
    assert scores(point_fit(other.sample(frac=1, random_state=0))) == pytest.approx(
        expected, abs=0.01
    )


def test_totals_alone_cannot_be_tested(no_refits, capsys):
    rows = simulated("bursts", 0, 200).df.groupby("id", as_index=False)
    df = rows.agg({"start": "min", "stop": "max", "event": "sum", "x1": "first"})
    with pytest.warns(StatisticalWarning):
        found = point_fit(df, event_coding="count").check_assumptions()
    assert np.isnan(found.summary["p"]["steady risk"])
    assert not found.summary["flagged"]["steady risk"]
    assert "[n/a] steady risk: This cannot be tested with totals alone" in capsys.readouterr().out


def test_first_events_alone_cannot_be_tested(no_refits):
    df = simulated("plain", 0, 150, intercept=-2.5).df
    assert "too few subjects" in point_fit(df).check_assumptions(advice=False).advice["steady risk"]


@pytest.mark.slow
@pytest.mark.parametrize(("world", "warns"), [("bursts", True), ("even", True), ("plain", False)])
def test_the_summary_warns_and_so_does_a_test_that_assumes_poisson_events(world, warns, capsys):
    fitter = RecurrentQuantileFitter(n_bootstrap=5, n_jobs=1, random_state=0)
    fitter.fit(simulated(world, 0, 200).df).print_summary()
    printed = " ".join(capsys.readouterr().out.split())
    assert ("not a Poisson process" in printed) == warns
    assert ("dispersion from {:g} to {:g}".format(*fitter.dispersion_range_) in printed) == warns
    for dispersion, expected in ((1, warns), ("auto", False)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fitter.constancy_test(reference="bootstrap", dispersion=dispersion)
        assert any("not a Poisson process" in str(each.message) for each in caught) == expected


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kinds"), [("fert", [REGULAR]), ("grocery", [REGULAR, DRIFT])])
def test_births_are_regular_and_shoppers_also_lapse(real, name, kinds):
    found = steadiness(point_fit(real.load(name), formula="1")._model)
    assert found.clear
    assert found.departures(0.05) == kinds


@pytest.mark.slow
def test_readmissions_come_in_bursts_beside_a_larger_drift(real):
    fit = point_fit(real.load("readmission"), **real.FIT_ARGS["readmission"])
    assert steadiness(fit._model).departures(0.05) == [BURSTS, DRIFT]
