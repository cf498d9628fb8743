"""Strata, time-varying covariates and death, from the flags to the files."""

import inspect

import numpy as np
import pandas as pd
import pytest

from comparisons.support.worlds import draw_world
from helpers import point_fit
from rqr_plugin import MeanCumulativeFitter, from_event_times, merge_episodes
from rqr_plugin.cli.arguments import build_parser
from rqr_plugin.cli.loading import load, simulated
from rqr_plugin.cli.main import main
from shapes import (
    CLEAN,
    EVENTS,
    LAST,
    SUBJECTS,
    TIMES,
    WIDE,
    assert_clean,
    dated,
    digits,
    enrolled,
    numbers,
    since,
)

FLAGS = ["--strata", "Centre", "--time-varying", "drug", "--formula", "x1 + x2"]


def save(df, folder):
    df.to_csv(folder / "events.csv", index=False)
    return str(folder / "events.csv")


def fit(df, folder, *flags):
    """Run the command, and return a function that reads its tables."""
    assert main(["fit", save(df, folder), "--n-bootstrap", "0", "--out", str(folder), *flags]) == 0
    return lambda name: pd.read_csv(folder / f"{name}.csv", index_col=0)


@pytest.mark.parametrize("layout", ["intervals", "event-times", "gap-times"])
@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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
    assert capsys.readouterr().out.count("PASSED") == 3


@pytest.mark.r
@pytest.mark.slow
def test_verify_with_an_origin(tmp_path, capsys):
    file = save(dated(write=since("1960")), tmp_path)
    assert main(["verify", file, "--origin", "start"]) == 0
    shown = capsys.readouterr()
    assert shown.out.count("PASSED") == 3
    assert "dates" not in shown.err


def test_verify_simulates_what_the_flags_name():
    args = build_parser().parse_args(["verify", *FLAGS, "--terminal-col", "died"])
    df, fit_args = simulated(args)
    fitted = point_fit(df, **fit_args)
    assert fitted.time_varying_summary.loc["drug", "coef"] == pytest.approx(-0.5, abs=0.2)
    assert "log risk" in fitted.terminal_summary.index
    assert fitted.baseline_mean_.shape[1] == 2


def loaded(file, flags):
    df, fit_args = load(build_parser().parse_args(["fit", str(file), *flags.split()]))
    known = inspect.signature(MeanCumulativeFitter.fit).parameters
    return {"df": df} | {name: value for name, value in fit_args.items() if name in known}


WIDE_FLAGS = f"--layout event-times --time-col {','.join(TIMES)} --end-col end"
SAS_DAYS = since("1960")


@pytest.mark.parametrize(
    ("df", "flags"),
    [
        (WIDE, WIDE_FLAGS),
        (
            dated(WIDE, SAS_DAYS, [*TIMES, "end"]).assign(Day0=SAS_DAYS(enrolled(WIDE))),
            f"{WIDE_FLAGS} --origin day0",
        ),
        (pd.concat([SUBJECTS, EVENTS]), "--layout event-times --end-col end"),
        (dated(write=SAS_DAYS), "--origin start"),
        (dated(write=digits("%Y%m%d")), "--origin start"),
        (CLEAN.eval("event = 1 - event"), "--event-coding 0"),
    ],
    ids=["wide", "wide on a calendar", "baseline rows", "day numbers", "digits", "censoring"],
)
def test_shapes_of_registries(df, flags, tmp_path):
    assert_clean(**loaded(save(df, tmp_path), flags))


@pytest.mark.parametrize(
    ("write", "origin"),
    [(lambda d: d, "2015-01-01"), (digits("%Y%m%d"), "20150101"), (SAS_DAYS, "20089")],
)
def test_one_origin_for_everyone(write, origin, tmp_path):
    given = loaded(save(dated(write=write), tmp_path), f"--origin {origin}")
    assert_clean(**given, expected=numbers(dated(write=since("2015"))))


@pytest.mark.filterwarnings("ignore:Merged")
def test_the_washout_with_an_origin_and_deaths(tmp_path):
    df = CLEAN.assign(death=LAST & (CLEAN["id"] % 3 == 0))
    flags = "--origin start --terminal-col death --merge-episodes 30"
    expected = numbers(merge_episodes(df, 30), terminal_col="death")
    assert_clean(**loaded(save(dated(df, SAS_DAYS), tmp_path), flags), expected=expected)


@pytest.mark.slow
def test_the_baseline_and_the_origin_reach_the_fit(tmp_path):
    read = fit(dated(write=SAS_DAYS), tmp_path, "--baseline", "joint", "--origin", "start")
    wanted = point_fit(CLEAN, {"baseline": "joint"}).coefficients_
    np.testing.assert_allclose(read("coefficients"), wanted, atol=1e-6)
    assert np.abs(wanted - point_fit(CLEAN).coefficients_).max(axis=None) > 1e-4


@pytest.mark.filterwarnings("ignore:Merged|Left out")
def test_stays_with_a_second_file_of_weighted_subjects(tmp_path):
    stays = EVENTS.assign(left=EVENTS["time"] + 9)
    subjects = SUBJECTS.assign(end=SUBJECTS["end"] - 0.5, entry=0, w=0.5 + SUBJECTS["x1"])
    subjects["died"] = subjects["end"].where(subjects["id"] % 3 == 0)
    roles = {"end_col": "end", "entry_col": "entry", "resume_col": "left", "outside": "drop"}
    declared = {"terminal_col": "died", "weights_col": "w", "weights_type": "sampling"}
    converted = from_event_times(stays, subjects=subjects, terminal_col="died", **roles)

    dated(stays, columns=["time", "left"]).to_csv(tmp_path / "stays.csv.gz", index=False)
    # An id that is text, of a subject without events, makes all of that file's ids text.
    subjects = dated(subjects, columns=["entry", "end", "died"]).astype({"id": str})
    subjects.replace({"id": {"1": "A1"}}).rename(columns=str.upper).to_csv(
        tmp_path / "people", index=False
    )
    flags = " ".join(f"--{k.replace('_', '-')} {v}" for k, v in (roles | declared).items())
    flags += f" --layout event-times --subjects {tmp_path / 'people'}"
    df, fit_args = load(
        build_parser().parse_args(["fit", str(tmp_path / "stays.csv.gz"), *flags.split()])
    )
    assert declared.items() <= fit_args.items()
    assert df["event"].sum() == converted["event"].sum()
    assert df["died"].tolist() == converted["died"].tolist()
    # The plain dates of discharge stay plain, since the admissions have no time of day.
    np.testing.assert_allclose(df[["start", "stop"]], converted[["start", "stop"]])
