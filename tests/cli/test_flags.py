"""Flags follow the signatures and docstrings that they are made from."""

import argparse
from collections.abc import Hashable
from typing import Any

import pytest

from helpers import run_python
from rqr_plugin import RecurrentQuantileFitter, from_event_times, from_gap_times, read_events
from rqr_plugin.cli.arguments import build_parser
from rqr_plugin.cli.loading import report_arguments
from rqr_plugin.cli.signatures import READERS, add_flags, chosen, parameters

SOURCES = [
    RecurrentQuantileFitter,
    RecurrentQuantileFitter.fit,
    from_event_times,
    from_gap_times,
    read_events,
]
RELEASED = (
    "--id-col a --start-col b --stop-col c --event-col d --event-coding 1,2 --formula x "
    "--weights-col e --cluster-col f --missing drop --layout event-times --time-col g --end-col h "
    "--entry-col i --month-first --decimal , --encoding cp1250 --sheet 2 --taus 0.2,0.8 "
    "--method paper --solver simplex --baseline product-limit --bandwidth 0.3 --horizon 5"
)


def parse(text):
    return build_parser().parse_args(text.split())


def later(
    df,
    depth: int = 3,
    *,
    width: float | str = "auto",
    site_col: Hashable | None = None,
    exact: bool = False,
    strata: Any = None,
):
    """Stand for a function that has gained arguments.

    Parameters
    ----------
    depth : int, default 3
        How deep, for 95% of
        ``subjects``.
    width, site_col
        Others.

    Returns
    -------
    depth
        Not an argument's description.
    """


def test_a_new_argument_gets_its_flag_type_default_and_help():
    parser = argparse.ArgumentParser()
    add_flags(parser.add_argument_group(), later)
    assert chosen(later, parser.parse_args([])) == {"depth": 3}
    given = ["--depth", "4", "--width", "0.5", "--site-col", "7", "--exact", "--strata", "a, b"]
    assert chosen(later, parser.parse_args(given)) == {
        "depth": 4,
        "width": 0.5,
        "site_col": "7",
        "exact": True,
        "strata": ["a", "b"],
    }
    shown = " ".join(parser.format_help().split())
    assert "--depth N How deep, for 95% of subjects. (default: 3)" in shown


@pytest.mark.parametrize("function", SOURCES, ids=lambda function: function.__name__)
def test_every_argument_has_a_flag_that_can_be_read(function):
    args = parse("fit events.csv")
    for name, parameter in parameters(function).items():
        assert hasattr(args, name)
        assert parameter.annotation is not Any or name in READERS, f"Add {name} to READERS."


def test_every_flag_has_help(capsys):
    with pytest.raises(SystemExit):
        parse("fit --help")
    shown = " ".join(capsys.readouterr().out.split())
    assert "--n-bootstrap N The number of replicates" in shown
    parser = argparse.ArgumentParser()
    for function in SOURCES[:2]:
        add_flags(parser.add_argument_group(), function)
    assert [action.dest for action in parser._actions if action.help[:1] in " "] == []


def test_defaults_are_the_librarys_but_for_the_seed():
    ours = RecurrentQuantileFitter(**chosen(RecurrentQuantileFitter, parse("fit events.csv")))
    assert vars(ours) == vars(RecurrentQuantileFitter(random_state=0))


@pytest.mark.parametrize("command", ["fit events.csv", "verify --all"])
def test_released_flags(command):
    args = vars(parse(f"{command} {RELEASED}"))
    expected = {
        "event_coding": ["1", "2"],
        "dayfirst": False,
        "decimal": ",",
        "sheet": "2",
        "taus": [0.2, 0.8],
        "bandwidth": 0.3,
        "horizon": 5.0,
    }
    assert {name: args[name] for name in expected} == expected


def test_no_flag_is_taken_and_then_ignored():
    with pytest.raises(SystemExit):
        parse("fit events.csv --contrast x1")


def test_the_reports_arguments():
    flags = ["--treatment", "arm", "--time", "365", "--time-unit", "days", "--labels"]
    flags += ["arm=Drug,age=Age, in years", "--labels", "old=Age, if >= 65"]
    assert report_arguments(build_parser().parse_args(["fit", "x", "--out", "y", *flags])) == {
        "treatment": "arm",
        "time": 365,
        "time_unit": "days",
        "labels": {"arm": "Drug", "age": "Age, in years", "old": "Age, if >= 65"},
    }
    with pytest.raises(ValueError, match=r"--treatment .* must go with --out"):
        report_arguments(parse("fit x --treatment arm"))


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_the_version_and_the_help_load_no_library(flag):
    run = run_python(
        "import atexit, sys; from rqr_plugin.cli.main import main\n"
        "atexit.register(lambda: print(sorted({'numpy', 'pandas', 'numba'} & {*sys.modules})))\n"
        "main(sys.argv[1:])",
        flag,
    )
    assert (run.returncode, run.stdout.splitlines()[-1]) == (0, "[]")
