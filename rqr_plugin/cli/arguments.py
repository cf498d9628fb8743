"""The commands. Nothing here imports the library, so that ``rqr --help`` is quick."""

import argparse
from pathlib import Path

from rqr_plugin import __version__


def build_parser(with_flags: bool = True) -> argparse.ArgumentParser:
    """The parser of all commands.

    ``with_flags`` adds those of ``fit`` and ``verify`` that come from the library's signatures.
    """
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

    verify = add("verify", "check a fit against R's rq, coxph and survfit; exit 1 if they disagree")
    verify.add_argument(
        "file", type=Path, nargs="?", metavar="FILE", help="by default, simulated data"
    )
    verify.add_argument(
        "--all", action="store_true", help="check every iteration and quantile, not a selection"
    )

    add("plugins", "list what is registered, and by whom")
    if with_flags:
        from rqr_plugin.cli import flags

        for command in (fit, verify):
            flags.add_data(command)
            flags.add_model(command)
        flags.add_inference(fit)
        flags.add_report(fit)
    return parser
