"""What each command does. Each returns its exit status."""

from argparse import Namespace

import pandas as pd

from rqr_plugin import RecurrentQuantileFitter, simulate
from rqr_plugin.cli.loading import load, make_fitter, report_arguments, simulated
from rqr_plugin.cli.output import save_figure, use_no_window, write_results
from rqr_plugin.exceptions import PluginError, recording
from rqr_plugin.plugins.registry import KINDS, NO_ENTRY_POINTS, entries

_DISAGREES = 1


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
    fitter, report_args = make_fitter(args), report_arguments(args)
    with recording() as warned:
        df, fit_args = load(args)
    if args.out is not None:
        # A folder that cannot be made should fail before the fit, not after it.
        args.out.mkdir(parents=True, exist_ok=True)
    fitter.fit(df, **fit_args)
    fitter.print_summary()
    if args.out is not None:
        written = write_results(
            fitter, args.out, args.lower, args.upper, warned=warned, report_args=report_args
        )
        print(f"Wrote to {args.out}: {', '.join(written)}")
    return 0


def _verify(args: Namespace) -> int:
    verifiers = [entry.value for entry in entries() if entry.kind == "verifier"]
    if not verifiers:
        raise PluginError(
            f"The R bridge is not registered. Unset {NO_ENTRY_POINTS} if it is set, or install "
            "rqr-plugin again, with pip."
        )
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


COMMANDS = {"demo": _demo, "fit": _fit, "verify": _verify, "plugins": _plugins}
