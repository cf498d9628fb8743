"""The scripts behind the published figures, in their quick modes."""

import argparse
import json

import numpy as np
import pandas as pd
import pytest

import benchmark
import calibration
import constancy
import follow_up
import linearised
import paper_study
import prediction
from common import repeat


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
    assert json.loads((tmp_path / "study.json").read_text())["levels"] == 97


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
def test_prediction(run):
    assert run(prediction, "prediction-coverage")["future events"].between(0.8, 1).all()


@pytest.mark.slow
def test_follow_up(run):
    table = run(follow_up, "worlds").set_index("world")
    assert (table["bias: curves"] < 0.3).all()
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


@pytest.mark.r
@pytest.mark.slow
def test_benchmark_contenders_solve_the_same_problem(run):
    table = run(benchmark, "benchmark").set_index("measure")["value"]
    assert table["one step: excess objective of simplex"] < 1e-8
    assert table["one step: excess objective of rq"] < 1e-8
    assert table.filter(like="negative binomial").size == 4
