"""What a printed summary says about the data and the fit, beside its table."""

from typing import Any

import numpy as np

from rqr_plugin.data.subjects import Subjects
from rqr_plugin.inference.replicates import describe_failures
from rqr_plugin.model.fitted import Model


def data_facts(subjects: Subjects) -> dict[str, Any]:
    """The size of the data, and the reference levels."""
    weights, counts = subjects.weights, subjects.follow_up.counts
    n, events = weights.sum(), weights @ counts
    facts = {
        "subjects": f"{n:,.0f}, {weights @ (counts == 0) / n:.0%} with no events",
        "events": f"{events:,.0f}, {events / n:.3g} a subject",
    }
    if subjects.clusters is not None:
        facts["clusters"] = f"{subjects.clusters.max() + 1:,}, by {subjects.schema.cluster_col}"
    if references := subjects.design.references():
        facts["reference levels"] = ", ".join(
            f"{name}: {level}" for name, level in references.items()
        )
    return facts


def iteration_fact(converged: bool, n_iter: int) -> str:
    """Whether the iteration converged."""
    return f"{'converged in' if converged else 'DID NOT CONVERGE in'} {n_iter} iterations"


def fit_facts(model: Model) -> dict[str, Any]:
    """How the model was fitted."""
    settings, informed = model.settings, model.informative_range
    method = settings.method + (
        f", bandwidth {settings.bandwidth:.2g}" if settings.method == "smoothed" else ""
    )
    baseline = settings.baseline
    if baseline in ("nelson-aalen", "product-limit"):
        if model.subjects.follow_up.untimed:
            baseline = "a constant rate, assumed for want of event times"
        elif not model.subjects.follow_up.unbroken:
            baseline = "self-consistent, for late entry or gaps"
    return data_facts(model.subjects) | {
        "method": f"{method}; {iteration_fact(model.converged, model.n_iter)}",
        "solver, baseline": f"{settings.solver}, {baseline}",
        "horizon": f"{settings.horizon:g} (a risk is the expected number of events by this time)",
        "bootstrap": f"{len(model.draws.curves)} of {settings.n_bootstrap} replicates"
        if settings.n_bootstrap
        else "none",
        "informative tau": "none" if informed is None else f"{informed[0]:g} to {informed[1]:g}",
    }


def informative_note(model: Model) -> str:
    """The range of levels that the data can inform, as a sentence."""
    if model.informative_range is None:
        return (
            "These data inform no level well: there are too few subjects, or too few events a "
            "subject. The curves are mostly extrapolation."
        )
    lower, upper = model.informative_range
    return (
        f"The data can inform tau from {lower:g} to {upper:g}. Outside that range there are too "
        "few events or subjects, and the curves are mostly extrapolation."
    )


def fit_notes(model: Model, shown: tuple[float, float]) -> list[str]:
    """Cautions for a table that runs over the levels ``shown``."""
    notes, informed = [], model.informative_range
    if informed is None or informed[0] > shown[0] or informed[1] < shown[1]:
        notes.append(informative_note(model))
    if model.horizon_noise() > 0.15:
        notes.append(
            "Few subjects are followed to the horizon, which makes the intercept imprecise. An "
            f"earlier one, such as horizon={np.median(model.subjects.follow_up.ends):.3g}, mends "
            "that and leaves the slopes as they are."
        )
    if model.draws.failures:
        notes.append(describe_failures(model.draws.failures, model.settings.n_bootstrap))
    return notes
