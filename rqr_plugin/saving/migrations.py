"""Bring a state that an earlier release saved up to the current format, one format at a time.

A migration reads and writes plain data, and calls nothing else of this package, which will
change after it is written.
"""

import re

import numpy as np

from rqr_plugin.saving.keys import State


def _subjects_from_1(old: State) -> State:
    follow_up = old["follow_up"]
    owners, size = follow_up["window_subject"], len(follow_up["times"]) + 1
    # An event is in its subject's first window that reaches its time.
    reach = owners * size + follow_up["window_last"]
    event_window = reach.searchsorted(
        follow_up["event_subject"] * size + follow_up["event_time"], "right"
    )
    no_roles = {"strata": (), "time_varying": (), "terminal_col": None, "terminal_coding": "binary"}
    # Format 1 took times such as 20160210 as plain numbers, and built its designs without weights.
    origin = 0 if follow_up["window_start"].min() > 190_000 else None
    design = {key: old[key] for key in ("formula", "names", "ids", "covariates")}
    return {
        "schema": old["schema"] | no_roles | {"origin": origin},
        "design": design | {"weights": None},
        "origins": None,
        "varying": [],
        "follow_up": follow_up
        | {
            "event_window": event_window,
            "event_since": None,
            "window_z": np.empty((len(owners), 0)),
            "strata": np.zeros(follow_up["n"], dtype=np.int64),
            "deaths": None,
        },
        "weights": old["weights"],
        "clusters": old["clusters"],
        "strata": [[]],
    }


def _steps_from_1(knots: np.ndarray, means: np.ndarray) -> State:
    timeline = {"knots": knots, "bounds": np.array([0, len(knots)]), "linear": False}
    return {"timeline": timeline, "mean": means, "effects": np.empty((len(means), 0))}


def _quantile_from_1(old: State) -> State:
    follow_up, draws = old["subjects"]["follow_up"], old["draws"]
    origin, times = follow_up["window_start"].min(), follow_up["times"]
    around = [np.nextafter(origin, -np.inf), min(np.nextafter(origin, np.inf), times[0])]
    baselines = _steps_from_1(draws["times"], draws["means"]) if len(draws["curves"]) else None
    return old | {
        "settings": old["settings"]
        | {"resampling": "refit", "baseline_reason": "", "unlinked": ""},
        "baseline": _steps_from_1(np.append(around, times), np.append(0.0, old["mean"])[None]),
        "terminal": None,
        "draws": draws
        | {"baselines": baselines, "terminals": None, "linearised": False, "reason": ""},
    }


def _from_1(state: State) -> State:
    """Format 2 has strata, time-varying covariates, a terminal event and linearised draws."""
    attributes, fitted = state["attributes"], state["fitted"]
    quantile = "n_bootstrap" in attributes
    if quantile:
        attributes = attributes | {"resampling": "refit"}
    if fitted is not None:
        subjects = _subjects_from_1(fitted["subjects"])
        fitted = (_quantile_from_1(fitted) if quantile else fitted) | {"subjects": subjects}
    return {"attributes": attributes, "fitted": fitted}


def _notice_from_2(text: str) -> tuple[str, bool]:
    # Format 2 kept only a warning's words, and these are the ones that it used.
    if not re.search(r"(?i)\bsubjects\b.* are left out:", text):
        return text, False
    return re.sub(r"(\d subjects are left out): [\d,]+ subjects?", r"\1", text), True


def _from_2(state: State) -> State:
    """Format 3 has a dispersion, and marks the warnings that tell of subjects left out."""
    attributes = dict(state["attributes"])
    if "n_bootstrap" in attributes:
        attributes["dispersion"] = 1.0
    if record := attributes.get("_record"):
        attributes["_record"] = record | {"warnings": [*map(_notice_from_2, record["warnings"])]}
    return {"attributes": attributes, "fitted": state["fitted"]}


# Each takes the format of its key to the next.
_MIGRATIONS = {1: _from_1, 2: _from_2}
FORMAT = len(_MIGRATIONS) + 1


def migrate(state: State) -> State:
    """The state in the current format. One that a newer release wrote is refused."""
    version = state["format_version"]
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format {version} by a newer release of "
            f"rqr-plugin; this one reads up to format {FORMAT}. Upgrade rqr-plugin to open it."
        )
    for older in range(version, FORMAT):
        state = _MIGRATIONS[older](state) | {"format_version": older + 1}
    return state
