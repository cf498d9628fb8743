"""Strata, time-varying covariates and death, from the flags to the files."""

import numpy as np
import pandas as pd
import pytest

from helpers import point_fit
from rqr_plugin.cli.main import main
from worlds import draw_world

FLAGS = ["--strata", "Centre", "--time-varying", "drug", "--formula", "x1 + x2"]


def save(df, folder):
    df.to_csv(folder / "events.csv", index=False)
    return str(folder / "events.csv")


def fit(df, folder, *flags):
    """Run the command, and return a function that reads its tables."""
    assert main(["fit", save(df, folder), "--n-bootstrap", "0", "--out", str(folder), *flags]) == 0
    return lambda name: pd.read_csv(folder / f"{name}.csv", index_col=0)


@pytest.mark.parametrize("layout", ["intervals", "event-times", "gap-times"])
def test_all_at_once_in_each_layout(layout, tmp_path):
    drawn = draw_world("death-centres-drug", 0, 200)
    expected, df = (
        point_fit(drawn.df, **drawn.fit_args),
        drawn.df.rename(columns={"centre": "Centre"}),
    )
    # One status column, in which two codes mean death.
    df["status"] = df.pop("event") + df.pop("death") * (2 + df["id"] % 2)
    if layout != "intervals":
        df["time"] = df.pop("stop") - df.pop("start") * (layout == "gap-times")
    codes = "--event-col status --event-coding 1 --terminal-col status --terminal-coding 2,3"
    read = fit(df, tmp_path, "--layout", layout, *FLAGS, *codes.split())
    np.testing.assert_allclose(read("coefficients"), expected.coefficients_, atol=1e-4)
    for name in ("time_varying_summary", "terminal_summary"):
        found, wanted = read(name)["coef"], getattr(expected, name)["coef"]
        assert found.to_dict() == pytest.approx(wanted.to_dict(), abs=1e-4)


def test_a_subjects_death_is_at_the_end_of_its_follow_up(tmp_path):
    drawn = draw_world("death-1", 0, 200)
    subjects = drawn.df.groupby("id").last().drop(columns=["start", "event"])
    events = drawn.df.query("event == 1")
    times = events.assign(nth=events.groupby("id").cumcount()).pivot(
        index="id", columns="nth", values="stop"
    )
    wide = subjects.join(times.add_prefix("T")).reset_index()
    columns = ",".join(f"t{nth}" for nth in times)
    flags = f"--layout event-times --time-col {columns} --end-col stop --terminal-col death"
    found = fit(wide, tmp_path, *flags.split())("terminal_summary")["coef"]
    expected = point_fit(drawn.df, **drawn.fit_args).terminal_summary["coef"]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_two_strata_and_linearised_replicates(tmp_path, capsys):
    df = draw_world("centres", 0, 300).df
    flags = "--strata centre,x2 --resampling linearised --n-bootstrap 20"
    found = fit(df, tmp_path, *flags.split())("coefficients")
    np.testing.assert_allclose(
        found, point_fit(df, strata=["centre", "x2"]).coefficients_, atol=1e-6
    )
    assert "linearised" in capsys.readouterr().out
    assert not list(tmp_path.glob("*_summary.csv"))


@pytest.mark.r
@pytest.mark.slow
@pytest.mark.parametrize("flags", [FLAGS, FLAGS[:4]], ids=["formula", "no formula"])
def test_verify(flags, tmp_path, capsys):
    file = save(draw_world("death-centres-drug", 0, 120).df, tmp_path)
    assert main(["verify", file, *flags, "--terminal-col", "death"]) == 0
    assert capsys.readouterr().out.count("PASSED") == 2
