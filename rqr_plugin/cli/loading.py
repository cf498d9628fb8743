"""From flags to a frame, the arguments of ``fit``, and a fitter."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin import (
    RecurrentQuantileFitter,
    from_event_times,
    from_gap_times,
    read_events,
    simulate,
)
from rqr_plugin.cli.signatures import chosen, parameters, split_names
from rqr_plugin.data.convert.episodes import merge_episodes
from rqr_plugin.data.design.formula import variables

_LAYOUT_OF = {"end_col": "event-times", "entry_col": "event-times", "order_col": "gap-times"}


def load(args: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The file as a counting-process frame, and how to fit it."""
    for name, layout in _LAYOUT_OF.items():
        if getattr(args, name) is not None and args.layout != layout:
            raise ValueError(f"--{name.replace('_', '-')} must go with --layout {layout}.")
    fit_args = chosen(RecurrentQuantileFitter.fit, args)
    df = read_events(args.file, columns=_named_columns(args), **chosen(read_events, args))
    if args.layout == "gap-times":
        df = from_gap_times(df, **chosen(from_gap_times, args))
    elif args.layout == "event-times":
        df, fit_args["event_col"] = _from_event_times(df, args)
        if args.origin is not None:
            # The converted times are measured from it already.
            fit_args["origin"] = 0
    if args.layout != "intervals":
        fit_args |= {"start_col": "start", "stop_col": "stop"}
    if args.merge_episodes is not None:
        shared = fit_args.keys() & parameters(merge_episodes).keys()
        df = merge_episodes(df, args.merge_episodes, **{name: fit_args[name] for name in shared})
    return df, fit_args


def simulated(args: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Simulated data with the strata, varying covariates and terminal event that the flags name."""
    varying, died = args.time_varying or (), args.terminal_col is not None
    df = simulate(
        time_varying=dict.fromkeys(varying, -0.5),
        terminal={"log risk": 1.0} if died else None,
        random_state=0,
    )
    rng = np.random.default_rng(1)
    for name in args.strata or ():
        if name not in df.columns:
            df[name] = rng.integers(2, size=df["id"].max() + 1)[df["id"]]
    asked = {"strata": args.strata, "time_varying": varying, "terminal_col": died and "death"}
    return df, {"formula": args.formula} | {name: value for name, value in asked.items() if value}


def make_fitter(args: Namespace) -> RecurrentQuantileFitter:
    """The fitter that the flags describe."""
    return RecurrentQuantileFitter(**chosen(RecurrentQuantileFitter, args))


def _named_columns(args: Namespace) -> list[str]:
    """The columns that the flags name, whose headers may differ from them in case or spacing."""
    flags = vars(args) | ({"time_col": None} if args.layout == "intervals" else {})
    names = [name for flag, name in flags.items() if flag.endswith("_col") and name is not None]
    names += [part for name in names if "," in name for part in split_names(name)]
    names += [args.origin] if isinstance(args.origin, str) else []
    names += [*(flags.get("strata") or ()), *(flags.get("time_varying") or ())]
    return names + ([] if args.formula is None else list(map(str, variables(args.formula, []))))


def _from_event_times(df: pd.DataFrame, args: Namespace) -> tuple[pd.DataFrame, str]:
    """The converted frame, and the name of its event column."""
    if args.end_col and isinstance(args.event_coding, list) and "0" in args.event_coding:
        raise ValueError("With --end-col, the code 0 closes follow-up. Recode the events as 1.")
    options = chosen(from_event_times, args)
    if args.event_col == "event":
        # A list of events need have no such column.
        options["event_col"] = None
    for role in ("time_col", "event_col"):
        # A header may have a comma of its own.
        if "," in (name := getattr(args, role)) and name not in df.columns:
            options[role] = split_names(name)
    wide = isinstance(options["time_col"], list)
    return from_event_times(df, **options), "event" if wide else args.event_col
