"""The flags of ``rqr fit`` and ``rqr verify``, most of which are the library's arguments."""

import argparse
import re
from pathlib import Path

from rqr_plugin import (
    RecurrentQuantileFitter,
    from_event_times,
    from_gap_times,
    read_events,
)
from rqr_plugin.cli.signatures import add_flags, parameters

# What `rqr verify`, which draws no replicates, has no use for.
_INFERENCE = ("n_bootstrap", "resampling", "alpha", "n_jobs", "random_state")
_PROGRESS = ("show_progress",)


def add_data(parser: argparse.ArgumentParser) -> None:
    """The flags that say how to read the file, and what its columns are."""
    group = parser.add_argument_group("columns", "Lists have commas, as in --event-coding 1,2.")
    add_flags(group, RecurrentQuantileFitter.fit, without=_PROGRESS)
    group.add_argument(
        "--merge-episodes",
        type=float,
        metavar="GAP",
        help="Count events within GAP of the last as one episode, and take that time out of the "
        "time at risk. With dates, GAP is in days.",
    )
    taken = set(parameters(RecurrentQuantileFitter.fit))

    group = parser.add_argument_group("other layouts")
    group.add_argument(
        "--layout",
        choices=["intervals", "event-times", "gap-times"],
        default="intervals",
        help="What a row is. (default: %(default)s)",
    )
    group.add_argument(
        "--time-col",
        default=parameters(from_event_times)["time_col"].default,
        metavar="NAME",
        help="The event's time, or the gap before it. For event times in one row a subject, "
        "their columns, with commas between. (default: %(default)s)",
    )
    taken.add("time_col")
    group = parser.add_argument_group("with --layout event-times")
    group.add_argument(
        "--subjects",
        type=Path,
        metavar="FILE",
        help="A second file, with one row for each subject or for each of its periods of "
        "observation. It has --end-col, and any --entry-col.",
    )
    group.add_argument(
        "--subjects-sheet", metavar="SHEET", help="Its sheet or data frame, if it has several."
    )
    add_flags(group, from_event_times, without=taken)
    taken |= set(parameters(from_event_times))
    add_flags(parser.add_argument_group("with --layout gap-times"), from_gap_times, without=taken)

    group = parser.add_argument_group("reading the file, where it leaves these open")
    order = group.add_mutually_exclusive_group()
    for first, month in (("day", "February"), ("month", "January")):
        order.add_argument(
            f"--{first}-first",
            dest="dayfirst",
            action="store_const",
            const=first == "day",
            help=f"01/02/2024 is in {month}.",
        )
    add_flags(group, read_events, without={*taken, "dayfirst"})


def add_model(parser: argparse.ArgumentParser) -> None:
    """The fitter's arguments that bear on its estimates."""
    add_flags(parser.add_argument_group("model"), RecurrentQuantileFitter, without=_INFERENCE)


def add_inference(parser: argparse.ArgumentParser) -> None:
    """The fitter's arguments that bear on its errors and tests."""
    group = parser.add_argument_group("inference")
    # The same command should print the same table.
    add_flags(group, RecurrentQuantileFitter, only=_INFERENCE, random_state=0)
    add_flags(group, RecurrentQuantileFitter.fit, only=_PROGRESS)
    group = parser.add_argument_group(
        "the range of quantiles for the averages, the tests and the report in --out"
    )
    add_flags(group, RecurrentQuantileFitter.average_effects, only={"lower", "upper"})


def add_report(parser: argparse.ArgumentParser) -> None:
    """The arguments of ``report``."""
    group = parser.add_argument_group("report.html in --out")
    group.add_argument("--treatment", metavar="NAME", help="The covariate to lead with.")
    group.add_argument(
        "--time", type=float, metavar="NUMBER", help="The time by which events are counted."
    )
    group.add_argument(
        "--labels",
        type=_labels,
        action="extend",
        metavar="NAME=LABEL,...",
        help='What to call columns, as in "arm=Treatment,age=Age, in years".',
    )
    group.add_argument("--time-unit", metavar="UNIT", help="The unit of time, such as days.")


def _labels(text: str) -> list[tuple[str, str]]:
    # A comma starts another pair only if a name and an equals sign follow it.
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*[^,=<>]=)", text)]
    if not all(name.strip() and label.strip() for name, _, label in pairs):
        raise argparse.ArgumentTypeError("give pairs with commas between, such as arm=Treatment")
    return [(name.strip(), label.strip()) for name, _, label in pairs]
