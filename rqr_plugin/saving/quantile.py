"""The saved form of a quantile model."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.exposure.timeline import Timeline
from rqr_plugin.model.draws import Draws
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.settings import Settings
from rqr_plugin.saving.keys import State, load_fields, save_fields
from rqr_plugin.saving.subjects import load_subjects, save_subjects

Part = TypeVar("Part", Baseline, Terminal)


def _save_stack(parts: Sequence[Part]) -> State | None:
    """Parts that share a timeline, with each of their other fields stacked."""
    if not parts:
        return None
    each = [save_fields(part, ["timeline"]) for part in parts]
    stacked = {key: np.array([fields[key] for fields in each]) for key in each[0]}
    return {"timeline": save_fields(parts[0].timeline), **stacked}


def _load_stack(state: State | None, kind: type[Part]) -> list[Part]:
    if state is None:
        return []
    timeline = load_fields(Timeline, state["timeline"])
    keys = [key for key in state if key != "timeline"]
    return [
        kind(timeline, **dict(zip(keys, values, strict=True)))
        for values in zip(*(state[key] for key in keys), strict=True)
    ]


def save_model(model: Model) -> State:
    """A fitted quantile model."""
    draws = save_fields(model.draws) | {
        "baselines": _save_stack(model.draws.baselines),
        "terminals": _save_stack(model.draws.terminals),
    }
    return save_fields(model) | {
        "subjects": save_subjects(model.subjects),
        "settings": save_fields(model.settings),
        "baseline": _save_stack([model.baseline]),
        "terminal": _save_stack([model.terminal] if model.terminal else []),
        "draws": draws,
    }


def load_model(state: State) -> Model:
    """The inverse of `save_model`."""
    draws = load_fields(
        Draws,
        state["draws"],
        baselines=_load_stack(state["draws"]["baselines"], Baseline),
        terminals=_load_stack(state["draws"]["terminals"], Terminal),
    )
    return load_fields(
        Model,
        state,
        subjects=load_subjects(state["subjects"]),
        settings=load_fields(Settings, state["settings"]),
        baseline=_load_stack(state["baseline"], Baseline)[0],
        terminal=next(iter(_load_stack(state["terminal"], Terminal)), None),
        draws=draws,
    )
