"""The scripts behind the published figures, in their quick modes."""

import argparse
import json

import numpy as np
import pandas as pd
import pytest

from comparisons.benchmarks import run as benchmark
from comparisons.studies import (
    calibration,
    checks,
    constancy,
    follow_up,
    forecast,
    linearised,
    paper_study,
    prediction,
    real_fits,
)
from comparisons.support.bgnbd import BGNBD
from comparisons.support.common import repeat, verdict
from comparisons.support.designs import cut


@pytest.fixture
def run(tmp_path):
    def quickly(script, table):
        script.main(["--quick", "--jobs", "1", "--work", str(tmp_path), "--out", str(tmp_path)])
        return pd.read_csv(tmp_path / f"{table}.csv", keep_default_na=False, na_values="")

    return quickly


@pytest.mark.slow
def test_paper_study(run, tmp_path):
    table = run(paper_study, "study").set_index(["design", "method"])
    assert len(table) == 6
    assert table.loc[("normal", "smoothed"), "rmse"] < 0.5
    assert (tmp_path / "study-normal.png").stat().st_size > 10_000
    assert json.loads((tmp_path / "study.json").read_text(encoding="utf-8"))["levels"] == 97


def test_study_summaries_by_hand():
    size = 3 * len(paper_study.TAUS)
    runs = [{"m": {"error": np.full(size, e), "se": np.ones(size)}} for e in (-1.0, 1.0, 3.0)]
    row = paper_study.by_level(runs, "m").iloc[0, 2:]
    assert row.tolist() == pytest.approx([1, np.sqrt(11 / 3), 2, 1, 2 / 3], abs=1e-4)


def test_a_run_resumes_where_it_was_interrupted(tmp_path):
    args, calls = argparse.Namespace(work=tmp_path, jobs=1), []

    def square(seed, offset):
        calls.append(seed)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return seed**2 + offset

    with pytest.raises(KeyboardInterrupt):
        repeat(args, 4, square, 1)
    assert repeat(args, 4, square, 1) == [1, 2, 5, 10]
    assert calls == [0, 1, 2, 2, 3]
    assert repeat(args, 2, square, 7) == [7, 8]


@pytest.mark.slow
def test_calibration(run):
    table = run(calibration, "calibration").set_index("measure")
    assert table.loc["coverage: normal", "normal"] > 0.7
    assert table.loc["rejects: no frailty", "normal"] == 1


@pytest.mark.slow
def test_checks(run, tmp_path):
    table = run(checks, "checks").set_index("data")
    assert table["steady risk"].to_dict() == {"3 events": 0, "bursts": 1}
    assert table["refitted"].tolist() == [1, 0]
    assert pd.read_csv(tmp_path / "checks-tilt.csv")["tilt"].notna().sum() == 4


@pytest.mark.slow
def test_prediction(run):
    assert run(prediction, "prediction-coverage")["future events"].between(0.8, 1).all()


@pytest.mark.slow
def test_follow_up(run):
    table = run(follow_up, "worlds").set_index("world")
    # The largest mean error of 12 data sets is about 0.03, and ignoring death adds 0.09.
    assert (
        table.loc["death-1", "bias: curves"] < 0.06 < table.loc["death-1", "bias without: curves"]
    )
    assert table["coverage: link"].notna().tolist() == [False, True]


@pytest.mark.slow
def test_constancy(run):
    table = run(constancy, "constancy")
    assert table["reference"].tolist() == ["null", "null", "bootstrap", "auto"]
    assert table["took the bootstrap"].iloc[-1] == 0


@pytest.mark.slow
def test_linearised(run):
    table = run(linearised, "linearised")
    assert 0.5 < table.loc[0, "lowest"] < table.loc[0, "highest"] < 2


def test_a_difference_within_two_standard_errors_is_level():
    # These two values have a standard error of 1.
    found = [verdict(pd.Series([mean - 1, mean + 1])) for mean in (-2.1, -1.9, 1.9, 2.1)]
    assert found == ["worse", "level", "level", "better"]


def test_real_fits(run):
    (row,) = run(real_fits, "real-fits").to_dict("records")
    assert row["converged"]
    assert row["expected / observed"] == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_bgnbd_recovers_its_own_world():
    truth = BGNBD(1, 40, 0.8, 3)
    df = truth.draw(8000, 400, np.random.default_rng(0))
    ends = df.groupby("id")["stop"].max()
    history = cut(df, ends - 200).assign(last=lambda d: d["stop"] * d["event"]).groupby("id")
    x, last, T = history["event"].sum(), history["last"].max(), ends - 200
    np.testing.assert_allclose(BGNBD.fit(*(v.to_numpy() for v in (x, last, T))), truth, rtol=0.2)
    later, expected = df.groupby("id")["event"].sum() - x, truth.expected(x, last, T, 200)
    for group in (x == 0, (x > 0) & (last > T / 2), x > 5):
        assert expected[group].sum() == pytest.approx(later[group].sum(), rel=0.06)


@pytest.mark.slow
def test_forecast_shows_the_cost_of_unseen_lapse(run):
    table = run(forecast, "forecast").set_index("model")
    assert table.loc["BG/NBD", "ours by absolute error"] == "worse"
    assert table.loc["BG/NBD", "predicted / observed"] == pytest.approx(1, abs=0.2)


@pytest.mark.r
@pytest.mark.slow
def test_benchmark_contenders_solve_the_same_problem(run):
    table = run(benchmark, "benchmark").set_index("measure")["value"]
    assert table["one step: excess objective of simplex"] < 1e-8
    assert table["one step: excess objective of rq"] < 1e-8
    assert table.filter(like="negative binomial").size == 4
