"""From flags to a frame, the arguments of ``fit``, and a fitter."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from rqr_plugin import (
    RecurrentQuantileFitter,
    from_event_times,
    from_gap_times,
    merge_episodes,
    read_events,
    simulate,
)
from rqr_plugin.cli.signatures import chosen, flag, parameters, split_names
from rqr_plugin.data.design.formula import variables, with_dot_expanded
from rqr_plugin.exceptions import DataError

# The flags that belong to one layout, with their defaults.
_LAYOUT_FLAGS: dict[str, dict[str, str | None]] = {
    "event-times": {
        **dict.fromkeys(["end_col", "entry_col", "subjects", "resume_col", "carry"]),
        "outside": "raise",
    },
    "gap-times": {"order_col": None},
}
_REPORT_FLAGS = ("treatment", "time", "labels", "time_unit")


def load(args: Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The file as a counting-process frame, and how to fit it."""
    for layout, defaults in _LAYOUT_FLAGS.items():
        for name, default in defaults.items():
            if getattr(args, name) != default and args.layout != layout:
                raise ValueError(f"{flag(name)} must go with --layout {layout}.")
    if args.subjects_sheet is not None and args.subjects is None:
        raise ValueError("--subjects-sheet must go with --subjects.")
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


def report_arguments(args: Namespace) -> dict[str, Any]:
    """The arguments of ``report`` that the flags give."""
    given = {name: value for name in _REPORT_FLAGS if (value := getattr(args, name)) is not None}
    if given and args.out is None:
        raise ValueError(f"{flag(next(iter(given)))} is for the report, so it must go with --out.")
    return given | ({"labels": dict(args.labels)} if args.labels else {})


def _named_columns(args: Namespace) -> list[str]:
    """The columns that the flags name, whose headers may differ from them in case or spacing."""
    flags = vars(args) | ({"time_col": None} if args.layout == "intervals" else {})
    names = [name for role, name in flags.items() if role.endswith("_col") and name is not None]
    names += [part for name in names if "," in name for part in split_names(name)]
    names += [args.origin] if isinstance(args.origin, str) else []
    names += [flags["treatment"]] if flags.get("treatment") else []
    names += [*(flags.get("strata") or ()), *(flags.get("time_varying") or ())]
    formula = with_dot_expanded(args.formula, [])
    return names + ([] if formula is None else list(map(str, variables(formula, []))))


def _from_event_times(df: pd.DataFrame, args: Namespace) -> tuple[pd.DataFrame, str]:
    """The converted frame, and the name of its event column."""
    if args.end_col and isinstance(args.event_coding, list) and "0" in args.event_coding:
        raise ValueError("With --end-col, the code 0 closes follow-up. Recode the events as 1.")
    options = chosen(from_event_times, args)
    if args.event_col == "event":
        # A list of events need have no such column.
        options["event_col"] = None
    for role in ("time_col", "event_col", "resume_col"):
        # A header may have a comma of its own.
        if "," in (name := getattr(args, role) or "") and name not in df.columns:
            options[role] = split_names(name)
    if args.subjects is not None:
        df, options["subjects"] = _with_subjects(df, args)
    wide = isinstance(options["time_col"], list)
    return from_event_times(df, **options), "event" if wide else args.event_col


def _with_subjects(events: pd.DataFrame, args: Namespace) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events and the table of subjects, with ids of one type."""
    options = chosen(read_events, args) | {"sheet": args.subjects_sheet}
    try:
        subjects = read_events(args.subjects, columns=_named_columns(args), **options)
    except DataError as error:
        sheet = " For this file, --sheet is --subjects-sheet." * bool(args.sheet)
        raise DataError(f"In {args.subjects.name} (--subjects): {error}{sheet}") from None
    name = args.id_col
    # Ids that are all numbers in one file are text in another that also has an id such as A7.
    if any(name in df.columns and is_string_dtype(df[name]) for df in (events, subjects)):
        events, subjects = (
            df.astype({name: str}) if name in df.columns and df[name].dtype.kind in "iu" else df
            for df in (events, subjects)
        )
    return events, subjects
