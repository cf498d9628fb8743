"""The commands, and how their errors and warnings reach the terminal."""

import io
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import pandas as pd

from rqr_plugin import RecurrentQuantileFitter, simulate
from rqr_plugin.cli.arguments import build_parser
from rqr_plugin.cli.loading import load, make_fitter, simulated
from rqr_plugin.cli.output import save_figure, use_no_window, write_results
from rqr_plugin.exceptions import PluginError, recording
from rqr_plugin.plugins.registry import KINDS, entries

_DISAGREES, _FAILED, _INTERRUPTED = 1, 2, 130


def _demo(args: Namespace) -> int:
    args.out.mkdir(parents=True, exist_ok=True)
    print("A simulated trial of hypoglycaemia: durdiab's and sulfouse's effects change with risk.")
    fitter = RecurrentQuantileFitter(random_state=0)
    fitter.fit(simulate("trial", random_state=0))
    fitter.print_summary()
    use_no_window()
    save_figure(fitter.plot(proportional=True), args.out / "rqr-demo.png")
    print(f"Saved {args.out / 'rqr-demo.png'}")
    return 0


def _fit(args: Namespace) -> int:
    fitter = make_fitter(args)
    with recording() as warned:
        df, fit_args = load(args)
    if args.out is not None:
        # A folder that cannot be made should fail before the fit, not after it.
        args.out.mkdir(parents=True, exist_ok=True)
    fitter.fit(df, **fit_args)
    fitter.print_summary()
    if args.out is not None:
        written = write_results(fitter, args.out, args.lower, args.upper, warned=warned)
        print(f"Wrote to {args.out}: {', '.join(written)}")
    return 0


def _verify(args: Namespace) -> int:
    verifiers = [entry.value for entry in entries() if entry.kind == "verifier"]
    if not verifiers:
        raise PluginError("The R bridge is not registered. Install rqr-plugin again, with pip.")
    fitter = make_fitter(args)
    if args.file is None:
        print("No file was given, so this checks simulated data.\n")
    df, fit_args = simulated(args) if args.file is None else load(args)
    passed = True
    for verify in verifiers:
        report = verify(fitter, df, args.all, fit_args)
        report.print_summary()
        print()
        passed &= report.passed
    return 0 if passed else _DISAGREES


def _plugins(args: Namespace) -> int:
    table = pd.DataFrame(sorted(entries(), key=lambda entry: KINDS.index(entry.kind)))
    print(table[["kind", "name", "provider"]].to_string(index=False))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return the exit status."""
    args = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that cannot show a name should not lose the whole table.
        sys.stdout.reconfigure(errors="backslashreplace")
    said: set[str] = set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"rqr: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = show
        try:
            return {"demo": _demo, "fit": _fit, "verify": _verify, "plugins": _plugins}[
                args.command
            ](args)
        except KeyboardInterrupt:
            print("rqr: interrupted", file=sys.stderr)
            return _INTERRUPTED
        except Exception as error:
            expected = isinstance(error, ValueError | OSError | ImportError | RuntimeError)
            print(f"rqr: error: {error if expected else repr(error)}", file=sys.stderr)
            return _FAILED
