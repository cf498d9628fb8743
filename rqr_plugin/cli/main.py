"""Run a command, and send its errors and warnings to the terminal."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from rqr_plugin.cli.arguments import build_parser

_FAILED, _INTERRUPTED = 2, 130
_REMEDIES_AS_FLAGS = 'rqr: note: An argument is given as a flag: id_col="who" is --id-col who.'


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return the exit status."""
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that cannot show a name should not lose the whole table.
        sys.stdout.reconfigure(errors="backslashreplace")
    args = build_parser(with_flags=bool({"fit", "verify"} & {*argv})).parse_args(argv)
    from rqr_plugin.cli.commands import COMMANDS  # --help and --version have exited by now.
    from rqr_plugin.exceptions import DataError

    said: set[str] = set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"rqr: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = show
        try:
            return COMMANDS[args.command](args)
        except KeyboardInterrupt:
            print("rqr: interrupted", file=sys.stderr)
            return _INTERRUPTED
        except Exception as error:
            expected = isinstance(error, ValueError | OSError | ImportError | RuntimeError)
            print(f"rqr: error: {error if expected else repr(error)}", file=sys.stderr)
            if isinstance(error, DataError):
                print(_REMEDIES_AS_FLAGS, file=sys.stderr)
            return _FAILED
