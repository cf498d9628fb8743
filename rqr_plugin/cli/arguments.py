"""The commands, and which functions' arguments are their flags."""

import argparse
from pathlib import Path

from rqr_plugin import (
    RecurrentQuantileFitter,
    __version__,
    from_event_times,
    from_gap_times,
    read_events,
)
from rqr_plugin.cli.signatures import add_flags, parameters

# What `rqr verify`, which draws no replicates, has no use for.
_INFERENCE = ("n_bootstrap", "resampling", "alpha", "n_jobs", "random_state")
_PROGRESS = ("show_progress",)


def _add_data(parser: argparse.ArgumentParser) -> None:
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
    for layout, convert in (("event-times", from_event_times), ("gap-times", from_gap_times)):
        add_flags(parser.add_argument_group(f"with --layout {layout}"), convert, without=taken)
        taken |= set(parameters(convert))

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


def _add_model(parser: argparse.ArgumentParser) -> None:
    add_flags(parser.add_argument_group("model"), RecurrentQuantileFitter, without=_INFERENCE)


def _add_inference(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("inference")
    # The same command should print the same table.
    add_flags(group, RecurrentQuantileFitter, only=_INFERENCE, random_state=0)
    add_flags(group, RecurrentQuantileFitter.fit, only=_PROGRESS)
    group = parser.add_argument_group("the levels of the averages and tests in --out")
    add_flags(group, RecurrentQuantileFitter.average_effects, only={"lower", "upper"})


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    # An abbreviation that works today would break when a flag is added.
    parser = argparse.ArgumentParser(
        prog="rqr",
        description="Quantile regression for the risk of recurrent events.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rqr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = add("demo", "fit a simulated trial, print the table and save the plot")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="where to save rqr-demo.png (default: here)",
    )

    fit = add("fit", "fit a file of events and print the summary")
    fit.add_argument("file", type=Path, metavar="FILE")
    fit.add_argument("--out", type=Path, metavar="DIR", help="write the tables and figures here")
    _add_data(fit)
    _add_model(fit)
    _add_inference(fit)

    verify = add("verify", "check a fit against R's rq and coxph; exit 1 if they disagree")
    verify.add_argument(
        "file", type=Path, nargs="?", metavar="FILE", help="by default, simulated data"
    )
    verify.add_argument(
        "--all", action="store_true", help="check every iteration and level, not a spread"
    )
    _add_data(verify)
    _add_model(verify)

    add("plugins", "list what is registered, and by whom")
    return parser
