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
from rqr_plugin.saving.keys import Layout, State, load_fields, save_fields
from rqr_plugin.saving.subjects import load_subjects, save_subjects

_SETTINGS = {
    "taus": "taus",
    "grid": "grid",
    "method": "method",
    "solver": "solver",
    "baseline": "baseline",
    "bandwidth": "bandwidth",
    "horizon": "horizon",
    "options": "options",
    "n_bootstrap": "n_bootstrap",
    "seed": "seed",
    "resampling": "resampling",
    "baseline_reason": "baseline_reason",
    "unlinked": "unlinked",
}
_MODEL = {
    "curves": "curves",
    "converged": "converged",
    "n_iter": "n_iter",
}
_DRAWS = {
    "curves": "curves",
    "failures": "failures",
    "linearised": "linearised",
    "reason": "reason",
}
_TIMELINE = {
    "knots": "knots",
    "bounds": "bounds",
    "linear": "linear",
}
_BASELINE = {
    "mean": "mean",
    "effects": "effects",
}
_TERMINAL = {
    "cumulative": "cumulative",
    "coefficients": "coefficients",
    "link": "link",
}

Part = TypeVar("Part", Baseline, Terminal)


def _save_stack(parts: Sequence[Part], layout: Layout) -> State | None:
    """Parts that share a timeline, with each of their other fields stacked."""
    if not parts:
        return None
    stacked = {key: np.array([getattr(part, f) for part in parts]) for key, f in layout.items()}
    return {"timeline": save_fields(parts[0].timeline, _TIMELINE), **stacked}


def _load_stack(state: State | None, kind: type[Part], layout: Layout) -> list[Part]:
    if state is None:
        return []
    timeline = Timeline(**load_fields(state["timeline"], _TIMELINE))
    fields = load_fields(state, layout)
    return [
        kind(timeline, **dict(zip(fields, values, strict=True)))
        for values in zip(*fields.values(), strict=True)
    ]


def save_model(model: Model) -> State:
    """A fitted quantile model."""
    draws = save_fields(model.draws, _DRAWS) | {
        "baselines": _save_stack(model.draws.baselines, _BASELINE),
        "terminals": _save_stack(model.draws.terminals, _TERMINAL),
    }
    return save_fields(model, _MODEL) | {
        "subjects": save_subjects(model.subjects),
        "settings": save_fields(model.settings, _SETTINGS),
        "baseline": _save_stack([model.baseline], _BASELINE),
        "terminal": _save_stack([model.terminal] if model.terminal else [], _TERMINAL),
        "draws": draws,
    }


def load_model(state: State) -> Model:
    """The inverse of `save_model`."""
    draws = Draws(
        baselines=_load_stack(state["draws"]["baselines"], Baseline, _BASELINE),
        terminals=_load_stack(state["draws"]["terminals"], Terminal, _TERMINAL),
        **load_fields(state["draws"], _DRAWS),
    )
    return Model(
        subjects=load_subjects(state["subjects"]),
        settings=Settings(**load_fields(state["settings"], _SETTINGS)),
        baseline=_load_stack(state["baseline"], Baseline, _BASELINE)[0],
        terminal=next(iter(_load_stack(state["terminal"], Terminal, _TERMINAL)), None),
        draws=draws,
        **load_fields(state, _MODEL),
    )
