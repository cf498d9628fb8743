"""What a printed summary says about the data and the fit, beside its table."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.data.subjects import Subjects
from rqr_plugin.inference.intervals import standard_errors
from rqr_plugin.inference.replicates import describe_failures
from rqr_plugin.model.assembly import CONDITIONAL
from rqr_plugin.model.fitted import Model
from rqr_plugin.plugins.registry import JOINT
from rqr_plugin.prediction.population import expected_events
from rqr_plugin.prediction.time_range import TimeRange
from rqr_plugin.report.constancy import no_quantiles_note
from rqr_plugin.report.steady_risk import steady_risk_warning
from rqr_plugin.report.tables import wald_table

_VAGUE_LINK = 1.0  # a standard error
_TOTALS_DIFFER = 0.15  # as a share of the events observed


def data_facts(subjects: Subjects) -> dict[str, Any]:
    """The size of the data, and the reference categories."""
    weights, counts = subjects.copies, subjects.follow_up.counts
    n, events = weights.sum(), weights @ counts
    facts = {
        "subjects": f"{n:,.0f}, {weights @ (counts == 0) / n:.0%} with no events",
        "events": f"{events:,.0f}, {events / n:.3g} a subject",
    }
    if subjects.schema.terminal_col is not None:
        deaths = weights @ subjects.follow_up.died
        facts["terminal events"] = f"{deaths:,.0f}, {deaths / n:.0%} of subjects"
    if subjects.has_sampling_weights:
        facts["sampling weights"] = (
            f"{subjects.schema.weights_col}, taken as known; the effective number of subjects is "
            f"{subjects.weights.sum():,.0f}"
        )
    if subjects.schema.strata:
        facts["strata"] = (
            f"{len(subjects.strata):,}, by {', '.join(map(str, subjects.schema.strata))}"
        )
    if subjects.clusters is not None:
        facts["clusters"] = f"{subjects.clusters.max() + 1:,}, by {subjects.schema.cluster_col}"
    if references := subjects.design.references():
        facts["reference levels"] = ", ".join(
            f"{name}: {category}" for name, category in references.items()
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
    baseline, follow_up, draws = settings.baseline, model.subjects.follow_up, model.draws
    if baseline in (*CONDITIONAL, JOINT) and follow_up.untimed:
        baseline = "a constant rate, assumed for want of event times"
    elif baseline in CONDITIONAL and (
        model.study.needs_piecewise_baseline or not follow_up.unbroken
    ):
        baseline += ", in its general conditional form"
    elif settings.baseline_reason:
        baseline += f", {settings.baseline_reason}"
    replicates = f"{len(draws)} of {settings.n_bootstrap} replicates, " + (
        "linearised" if draws.linearised else "refitted"
    )
    law = {} if model.law.is_poisson else {"dispersion": f"{settings.dispersion:.3g}"}
    return (
        data_facts(model.subjects)
        | law
        | {
            "method": f"{method}; {iteration_fact(model.converged, model.n_iter)}",
            "solver, baseline": f"{settings.solver}, {baseline}",
            "horizon": f"{settings.horizon:g} ({_risk_meaning(model)})",
            "bootstrap": replicates if settings.n_bootstrap else "none",
            "informative tau": "none"
            if informed is None
            else f"{informed[0]:g} to {informed[1]:g}",
        }
    )


def _risk_meaning(model: Model) -> str:
    origin = TimeRange.of_model(model).origin
    counted = "by this time" if origin is None else f"from time {origin:g} to this one"
    if model.study.events_open_gaps:
        counted += ", with no time off risk"
    names = model.subjects.varying_names
    for name, value in zip(
        names, np.broadcast_to(model.baseline.reference, len(names)), strict=True
    ):
        counted += f", at {name} = {value:g}" if value else ""
    return f"a risk is the expected number of events {counted}"


def totals_note(model: Model) -> str:
    """Why the model may expect far more or fewer events than there are; nothing if it does not."""
    subjects = model.subjects
    counts, weights = subjects.follow_up.counts, subjects.weights
    expected, observed = expected_events(model), float(weights @ counts)
    if abs(expected / observed - 1) <= _TOTALS_DIFFER:
        return ""
    order = np.argsort(-counts)
    top = np.diff(np.minimum(np.cumsum(weights[order]), 0.02 * weights.sum()), prepend=0.0)
    share = top @ counts[order] / observed
    reasons = {
        "the fit did not converge": not model.converged,
        f"the {model.settings.method!r} method does not recover the spread of risk well": (
            model.settings.method in ("naive", "paper")
        ),
        f"2% of the subjects have {share:.0%} of the events, and a mean depends on that tail, "
        "which lies beyond the fitted quantiles": share > 0.15,
        "few subjects have repeated events, so the spread of risk is poorly known": (
            weights @ (counts > 1) < 50
        ),
        "the length of follow-up may depend on risk, as it does if death ends it and is not "
        "named in terminal_col": model.terminal is None and np.ptp(subjects.follow_up.ends) > 0,
        "an effect may not be linear in its covariate": len(model.names) > 1,
    }
    found = [reason for reason, applies in reasons.items() if applies][:2]
    return (
        f"The model expects {expected:,.0f} events over this follow-up, and there are "
        f"{observed:,.0f}, so its predicted means may be too "
        f"{'high' if expected > observed else 'low'}."
        + (f" Possible reasons: {'; '.join(found)}." if found else "")
        + " See check_assumptions() and subjects_."
    )


def informative_note(model: Model) -> str:
    """The range of quantiles that the data can inform, as a sentence."""
    if model.informative_range is None:
        return (
            "These data inform no quantile well: there are too few subjects, or too few events a "
            "subject. The curves are mostly extrapolation."
        )
    lower, upper = model.informative_range
    return (
        f"The data can inform tau from {lower:g} to {upper:g}. Outside that range there are too "
        "few events or subjects, and the curves are mostly extrapolation."
    )


def fit_notes(model: Model, shown: tuple[float, float]) -> list[str]:
    """Cautions for a table that runs over the quantiles ``shown``."""
    notes, informed, settings = [], model.informative_range, model.settings
    if informed is None or informed[0] > shown[0] or informed[1] < shown[1]:
        notes.append(informative_note(model))
    if note := no_quantiles_note(model):
        notes.append(note)
    if unsteady := steady_risk_warning(model):
        notes.append(unsteady)
    if note := totals_note(model):
        notes.append(note)
    if model.horizon_noise() > 0.15:
        but = ", except those of strata" if model.subjects.schema.strata else ""
        notes.append(
            "Few subjects are followed to the horizon, which makes the intercept imprecise. An "
            f"earlier one, such as horizon={np.median(model.subjects.follow_up.ends):g}, mends "
            f"that and leaves the slopes as they are{but}."
        )
    if settings.unlinked:
        notes.append(
            f"The link between risk and the terminal event is held at 0, since {settings.unlinked}."
        )
    elif model.draws.terminals and np.std([t.link for t in model.draws.terminals]) > _VAGUE_LINK:
        notes.append(
            "The data say little about the link between risk and the terminal event. The curves' "
            "intervals allow for that, but do not interpret the rows of its table one by one."
        )
    if model.draws.reason:
        done = "may be wrong" if model.draws.linearised else "were not used"
        notes.append(f"Linearised replicates {done}: {model.draws.reason}.")
    if model.draws.failures:
        notes.append(describe_failures(model.draws.failures, model.settings.n_bootstrap))
    return notes


def time_varying_table(model: Model, alpha: float) -> pd.DataFrame:
    """The effects of the time-varying covariates, with their replicates' errors."""
    names = pd.Index(model.subjects.varying_names, name="covariate", dtype=object)
    draws = np.array([baseline.effects for baseline in model.draws.baselines])
    errors = standard_errors(draws.reshape(len(draws), len(names)))
    errors[model.without_events.affects()[len(model.names) :]] = np.nan
    return wald_table(model.baseline.effects.copy(), errors, names, alpha)


def terminal_table(model: Model, alpha: float) -> pd.DataFrame:
    """The effects on the terminal event's hazard, and then the link. One held at 0 has no error."""
    if model.terminal is None:
        return wald_table(np.empty(0), np.empty(0), model.names[:0], alpha)
    effects = np.array(
        [
            np.append(each.coefficients[1:], each.link)
            for each in (model.terminal, *model.draws.terminals)
        ]
    )
    errors = standard_errors(effects[1:])
    errors[:-1][model.without_deaths.affects()[1:]] = np.nan
    if model.settings.unlinked:
        errors[-1] = np.nan
    names = pd.Index([*model.names[1:], "log risk"], name="covariate")
    return wald_table(effects[0], errors, names, alpha)
