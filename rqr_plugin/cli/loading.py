"""From flags to a frame, the arguments of ``fit``, and a fitter."""

from argparse import Namespace
from typing import Any

import pandas as pd

from rqr_plugin import RecurrentQuantileFitter, from_event_times, from_gap_times, read_events
from rqr_plugin.data.formula import variables


def load(args: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The file as a counting-process frame, and how to fit it."""
    roles = ["id_col", "start_col", "stop_col", "event_col", "weights_col", "cluster_col"]
    fit_args = {
        name: getattr(args, name) for name in [*roles, "formula", "missing", "event_coding"]
    }
    if args.event_coding not in ("binary", "count"):
        fit_args["event_coding"] = args.event_coding.split(",")

    names = [getattr(args, role) for role in [*roles, "end_col", "entry_col"]]
    names += [] if args.layout == "intervals" else [args.time_col]
    names += [] if args.formula is None else variables(args.formula, [])
    df = read_events(
        args.file,
        id_col=args.id_col,
        columns=[str(name) for name in names if name is not None],
        **{
            option: getattr(args, option) for option in ("dayfirst", "decimal", "encoding", "sheet")
        },
    )
    if args.layout != "event-times" and (args.end_col or args.entry_col):
        raise ValueError("--end-col and --entry-col go with --layout event-times.")
    if args.end_col and "0" in args.event_coding.split(","):
        raise ValueError("With --end-col, the code 0 closes follow-up. Recode the events as 1.")
    if args.layout == "intervals":
        return df, fit_args
    if args.layout == "gap-times":
        df = from_gap_times(df, args.id_col, args.time_col)
    else:
        event_col = None if args.event_col == "event" else args.event_col
        df = from_event_times(
            df, args.id_col, args.time_col, event_col, args.end_col, entry_col=args.entry_col
        )
    return df, fit_args | {"start_col": "start", "stop_col": "stop"}


def make_fitter(args: Namespace) -> RecurrentQuantileFitter:
    """The fitter that the flags describe."""
    names = [
        "taus",
        "method",
        "solver",
        "baseline",
        "bandwidth",
        "horizon",
        "n_bootstrap",
        "alpha",
        "n_jobs",
        "random_state",
    ]
    return RecurrentQuantileFitter(
        **{name: value for name in names if (value := getattr(args, name, None)) is not None}
    )
