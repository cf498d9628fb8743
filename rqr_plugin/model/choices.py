"""The choices that the data decide: the baseline, the horizon, and whether death has a link."""

import numpy as np
import pandas as pd

from rqr_plugin.data.pitfalls.timing import REMEDY
from rqr_plugin.data.strata import stratum_names
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.exposure.scales import Scales
from rqr_plugin.estimation.likelihood.counts import MOST_DISPERSED_COUNT
from rqr_plugin.estimation.scaling import Scaling
from rqr_plugin.exceptions import DataError, listed, subjects_named, warn
from rqr_plugin.model.assembly import CONDITIONAL
from rqr_plugin.model.fitted import HORIZON_SLACK
from rqr_plugin.model.frailty import frailty_score
from rqr_plugin.model.study_design import StudyDesign
from rqr_plugin.plugins.registry import AUTO, JOINT

# Frailty counts as detectable if its test has a p-value below this.
FRAILTY_ALPHA = 0.01
LEAST_DEATHS = 15
# The share of subjects whose follow-up an event ends, times the dispersion's distance from 1. In
# simulated data, the intercept at tau = 0.9 was off by about 0.1 at 0.5, and by 0.5 at 0.9.
_SOME_DOUBT, _TOO_MUCH_DOUBT = 0.25, 0.75


def choose_baseline(subjects: Subjects, asked: str) -> tuple[str, str]:
    """The baseline to use and, for "auto", why. One that is known to fail here gets a warning."""
    _require_events_in_each_stratum(subjects)
    _warn_of_totals(subjects)
    if asked == AUTO:
        reasons = StudyDesign.of(subjects).departures
        if reasons:
            return JOINT, f"chosen for {', '.join(reasons)}"
        return CONDITIONAL[0], "chosen for the paper's design"
    if asked != JOINT:
        _check_conditional(subjects, asked)
    return asked, ""


def _require_events_in_each_stratum(subjects: Subjects) -> None:
    strata = subjects.follow_up.strata
    empty = np.bincount(strata, subjects.follow_up.counts) == 0
    if empty.any():
        names = np.array(stratum_names(subjects.strata))[empty]
        raise DataError(
            f"There are no events in the stratum {listed(map(repr, names.tolist()))} "
            f"({subjects_named(subjects.ids[empty[strata]])}), so it has no baseline. Merge it "
            "with a like stratum, or leave its subjects out."
        )


def _warn_of_totals(subjects: Subjects) -> None:
    """The baseline's shape comes from events that happen before their subject's follow-up ends."""
    follow_up = subjects.follow_up
    if follow_up.untimed:
        single = (
            " With at most one event a subject, the data say next to nothing of how risk varies: "
            "prefer ProportionalIntensityFitter."
        )
        warn(
            f"All the events in column {subjects.schema.event_col!r} fall at the very end of their "
            f"subject's follow-up ({subjects_named(subjects.ids[follow_up.counts > 0])}), so the "
            f"shape of the baseline cannot be estimated, and a constant rate is assumed. {REMEDY}"
            + (single if follow_up.counts.max() == 1 else "")
        )


def _check_conditional(subjects: Subjects, name: str) -> None:
    follow_up, weights, study = subjects.follow_up, subjects.weights, StudyDesign.of(subjects)
    if name not in CONDITIONAL and subjects.varying:
        raise ValueError(
            f"The baseline {name!r} is not told of time-varying covariates, so it cannot allow "
            'for them. Use baseline="joint", or "nelson-aalen" for conditional exposures.'
        )
    if name == "product-limit" and (study.needs_piecewise_baseline or not follow_up.unbroken):
        warn(
            'baseline="product-limit" is defined only where everyone is watched from one time, '
            "without gaps, and events have their own times and fixed covariates. The conditional "
            'baseline that "nelson-aalen" gives for these data is used in its place.'
        )
    span = follow_up.ends.max() - follow_up.origin
    faults = {
        "events end follow-up": study.events_end_follow_up,
        "the subjects are watched for short periods that overlap little": follow_up.late_entry
        and np.average(follow_up.lengths, weights=weights) < 0.2 * span
        and np.ptp(follow_up.entries) > 0.5 * span,
        "events set off changes in the time-varying covariates": study.events_change_covariates,
        "it places counts at their visits, whose times differ among subjects": name
        not in CONDITIONAL
        and follow_up.event_since is not None,
    }
    if found := [fault for fault, present in faults.items() if present]:
        warn(
            f"The baseline {name!r} is known to bias the curves on data like these: "
            f'{"; ".join(found)}. Use baseline="joint".'
        )


def choose_horizon(subjects: Subjects, horizon: float | None) -> float:
    """The user's horizon if the data reach it; by default the longest follow-up.

    Strata that the formula compares must all reach it.
    """
    follow_up, strata = subjects.follow_up, subjects.follow_up.strata
    entries, ends = (pd.Series(t).groupby(strata) for t in (follow_up.entries, follow_up.ends))
    firsts = pd.Series(follow_up.times[follow_up.event_time]).groupby(
        strata[follow_up.event_subject]
    )
    first, longest, whose = firsts.min().max(), float(ends.max().max()), ""
    if follow_up.n_strata > 1:
        X = Scaling.of(subjects.design.X, subjects.weights).standardise(subjects.design.X)
        if Scales.of(X, strata, subjects.weights).in_formula:
            longest, whose = float(ends.max().min()), " that every stratum has"
            if np.ptp(entries.min()) > 0.05 * (longest - follow_up.origin):
                warn(
                    f"The strata of {listed(subjects.schema.strata)} start at different "
                    "times, so their coefficients compare events over different periods. Start "
                    "them at one time, or leave them out of the formula."
                )
    chosen = longest if horizon is None else float(horizon)
    if chosen < first:
        where = " of one stratum" if follow_up.n_strata > 1 else ""
        raise DataError(
            f"The horizon, {chosen:g}, comes before the first event{where}, at {first:g}. "
            + (
                f"Choose one up to {longest:g}, the longest follow-up{whose}."
                if first <= longest
                else "The strata are watched at different times: leave them out of the formula."
            )
        )
    if chosen > HORIZON_SLACK * longest:
        warn(
            f"The horizon, {chosen:g}, is beyond the longest follow-up{whose}, {longest:g}. The "
            "baseline is taken as flat from there, so risks count no events after that time."
        )
    return chosen


def choose_dispersion(subjects: Subjects, dispersion: float) -> float:
    """The user's dispersion, if the fit can be right with it."""
    too_many = subjects.follow_up.counts > MOST_DISPERSED_COUNT
    if dispersion != 1 and too_many.any():
        raise DataError(
            f"Column {subjects.schema.event_col!r} gives some subjects over "
            f"{MOST_DISPERSED_COUNT:,} events ({subjects_named(subjects.ids[too_many])}), the "
            "limit with a dispersion. So many leave little noise to allow for: use dispersion=1."
        )
    follow_up = subjects.follow_up
    ended = np.bincount(follow_up.event_subject, follow_up.final, follow_up.n) > 0
    share = np.average(ended, weights=subjects.weights)
    doubt = share * abs(dispersion - 1)
    if doubt > _SOME_DOUBT and StudyDesign.of(subjects).events_end_follow_up:
        fault = (
            f"An event ends the follow-up of {share:.0%} of the subjects "
            f"({subjects_named(subjects.ids[ended])}). With dispersion={dispersion:.3g}, the "
            "baseline is then only approximate, which biases the spread of risk."
        )
        remedy = "Include the follow-up after those events, if it was recorded."
        if doubt > _TOO_MUCH_DOUBT:
            raise DataError(f"{fault} {remedy} Otherwise, use ProportionalIntensityFitter.")
        warn(f"{fault} Trust the slopes more than the intercept. {remedy}")
    return float(dispersion)


def choose_link(subjects: Subjects, dispersion: float) -> str:
    """Why the link between death and risk is held at 0, if it must be."""
    follow_up, name = subjects.follow_up, subjects.schema.terminal_col
    if name is None:
        return ""
    deaths, reason = subjects.weights @ follow_up.died, ""
    if deaths == 0:
        warn(f"Column {name!r} marks no terminal event, so the model has none.")
        return ""
    if follow_up.late_entry:
        warn(
            "Subjects who enter late have survived until then, so if death is linked to risk they "
            "are the more robust. The fit does not allow for that: its curves are those of "
            "subjects alive at their entry. If entry times differ much, add them to the formula."
        )
    if deaths < LEAST_DEATHS:
        reason = f"there are only {deaths:g} terminal events"
    elif frailty_score(subjects, dispersion)[1] > FRAILTY_ALPHA:
        reason = "no frailty is detectable"
    if reason:
        warn(
            f"The link between risk and the terminal event cannot be estimated, since {reason}. It "
            "is held at 0, so the terminal event is taken to depend on the covariates alone."
        )
    return reason
