"""The command line's flags."""

import argparse
from pathlib import Path

from rqr_plugin import __version__


def _levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            "give numbers with commas between, such as 0.1,0.5,0.9"
        ) from None


def _add_data(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("columns")
    group.add_argument("--id-col", default="id", metavar="NAME", help="the subject (default: id)")
    group.add_argument(
        "--start-col", default="start", metavar="NAME", help="when a row starts (default: start)"
    )
    group.add_argument(
        "--stop-col", default="stop", metavar="NAME", help="when a row stops (default: stop)"
    )
    group.add_argument(
        "--event-col",
        default="event",
        metavar="NAME",
        help="whether it ends in an event (default: event)",
    )
    group.add_argument(
        "--event-coding",
        default="binary",
        metavar="CODING",
        help="binary (default), count, or the codes that mean an event, such as 1,2",
    )
    group.add_argument(
        "--formula", help="the covariates, such as 'age + sex' (default: every other column)"
    )
    group.add_argument("--weights-col", metavar="NAME", help="frequency weights")
    group.add_argument("--cluster-col", metavar="NAME", help="groups of subjects to resample whole")
    group.add_argument(
        "--missing",
        choices=["raise", "drop"],
        default="raise",
        help="what to do with subjects that have missing values (default: raise)",
    )

    group = parser.add_argument_group("other layouts")
    group.add_argument(
        "--layout",
        choices=["intervals", "event-times", "gap-times"],
        default="intervals",
        help="what a row is (default: intervals)",
    )
    group.add_argument(
        "--time-col",
        default="time",
        metavar="NAME",
        help="the event time or the gap (default: time)",
    )
    group.add_argument("--end-col", metavar="NAME", help="for event-times: the end of follow-up")
    group.add_argument(
        "--entry-col", metavar="NAME", help="for event-times: the start of follow-up"
    )

    group = parser.add_argument_group("reading the file, where it leaves these open")
    order = group.add_mutually_exclusive_group()
    order.add_argument(
        "--day-first",
        dest="dayfirst",
        action="store_const",
        const=True,
        help="01/02/2024 is in February",
    )
    order.add_argument(
        "--month-first",
        dest="dayfirst",
        action="store_const",
        const=False,
        help="01/02/2024 is in January",
    )
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: a point or a comma"
    )
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--sheet", help="the sheet of a workbook")


def _add_model(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model")
    group.add_argument(
        "--taus", type=_levels, help="levels, such as 0.1,0.5,0.9 (default: 0.02 to 0.98)"
    )
    group.add_argument(
        "--method", default="smoothed", help="smoothed (default), paper, naive, or a plugin's"
    )
    group.add_argument(
        "--solver", default="newton", help="newton (default), or a grid solver: see rqr plugins"
    )
    group.add_argument(
        "--baseline",
        default="nelson-aalen",
        help="nelson-aalen (default), product-limit, or a plugin's",
    )
    group.add_argument("--bandwidth", type=float, help="the smoother's width (default: automatic)")
    group.add_argument(
        "--horizon",
        type=float,
        help="the time that risks refer to (default: the longest follow-up)",
    )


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

    fit = add("fit", "fit a CSV, TSV, xlsx or Parquet file and print the summary")
    fit.add_argument("file", type=Path, metavar="FILE")
    fit.add_argument("--out", type=Path, metavar="DIR", help="write the tables and figures here")
    _add_data(fit)
    _add_model(fit)
    group = fit.add_argument_group("inference")
    group.add_argument(
        "--n-bootstrap",
        type=int,
        default=200,
        metavar="N",
        help="replicates; 0 for none (default: 200)",
    )
    group.add_argument(
        "--alpha", type=float, default=0.05, help="one minus the confidence level (default: 0.05)"
    )
    for flag, end, level in (("--lower", "lowest", 0.1), ("--upper", "highest", 0.9)):
        group.add_argument(
            flag,
            type=float,
            metavar="TAU",
            help=f"the {end} level of the averages and tests in --out (default: {level})",
        )
    group.add_argument(
        "--n-jobs", type=int, default=-1, metavar="N", help="workers (default: every core)"
    )
    group.add_argument(
        "--random-state",
        type=int,
        default=0,
        metavar="SEED",
        help="the bootstrap's seed (default: 0)",
    )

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
