"""The findings on the subjects as a whole: their events, their risks and the terminal event."""

from rqr_plugin.checks.results import STEADY
from rqr_plugin.checks.spacing import dispersions_to_cover, has_quantiles_to_compare
from rqr_plugin.exceptions import counted
from rqr_plugin.model.fitted import HORIZON_SLACK
from rqr_plugin.model.other_dispersions import frailty_p_at, shows_frailty_at
from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.findings.topic import Topic, sentences
from rqr_plugin.report.page.phrases import capitalised, p_clause, quantile
from rqr_plugin.report.page.tables import link_for_doubling


def totals(found: Analysis) -> str:
    """How many subjects had how many events."""
    subjects = found.model.subjects
    copies, counts = subjects.copies, subjects.follow_up.counts
    said = (
        f"{counted(copies.sum(), 'subject')} had {counted(copies @ counts, 'event')}; "
        f"{copies @ (counts == 0):,.0f} of them had none."
    )
    if subjects.has_sampling_weights:
        said += (
            " Every estimate uses their sampling weights, which are taken as known and leave an "
            f"effective number of {subjects.weights.sum():,.0f} subjects."
        )
    return said


def events_seen(found: Analysis) -> str:
    """The plain average by the report's time, where incomplete follow-up sets the mean above it."""
    subjects, request = found.model.subjects, found.request
    follow_up, copies, weights = subjects.follow_up, subjects.copies, subjects.weights
    left = copies @ (~follow_up.died & (follow_up.exits * HORIZON_SLACK < request.time))
    if not left or follow_up.late_entry or found.mean.linear:
        return ""
    seen = follow_up.events_by_time(weights)[follow_up.times <= request.time].sum() / weights.sum()
    return (
        f"The subjects were seen to have {phrases.amount(seen).value} events each by then, but "
        f"{left:,.0f} left follow-up sooner. An estimated mean takes them to have gone on like "
        "those who stayed."
    )


def events(found: Analysis) -> Topic:
    """The totals, and the mean by the report's time."""
    request, follow_up, text = found.request, found.model.subjects.follow_up, totals(found)
    # With late entry no one cohort has the curve's mean, so it is quoted only if asked for.
    if request.time_chosen or not (found.mean_cautions or follow_up.late_entry):
        mean = phrases.mean_by(found.mean, min(request.time, found.mean.times[-1]), found.alpha)
        text += (
            f" {capitalised(request.window)} the estimated mean was "
            f"{mean.in_words(found.alpha, 'events a subject')}"
            f"{', counting none after a terminal event' * bool(follow_up.died.any())}."
        )
        caution = "See the caution under “Events over time”." * bool(found.mean_cautions)
        text = sentences(text, events_seen(found), caution)
    return Topic(found.names.events or "Events", text)


def frailty(found: Analysis) -> Topic:
    """Whether subjects with the same covariates differ in risk, and by how much."""
    model, quantiles, title = found.model, found.quantiles, "Differences in risk"
    who = "subjects" + " with the same covariates" * (len(model.names) > 1)
    p, (lowest, highest) = p_clause(model.frailty[1]), _dispersions(found)
    allowing = f", allowing for a dispersion of {lowest:g}" * (not model.law.is_poisson)
    if not has_quantiles_to_compare(model):
        return Topic(
            title,
            f"There is no sign that {who} differ in risk{allowing} ({p}). So there are no "
            "quantiles to compare, and the Andersen–Gill model is enough.",
        )
    if not model.shows_frailty:
        return Topic(
            title,
            f"Counts vary no more than chance would give among {who} ({p}), so the fitted curves "
            "show little but noise. But evenly spaced events would hide differences in risk, and "
            f"at a dispersion of {lowest:g}, which the spacing allows, there are some "
            f"({p_clause(frailty_p_at(model, lowest))}).",
        )
    text = f"Counts vary more than chance would give among {who}{allowing} ({p})."
    if not shows_frailty_at(model, highest):
        text += (
            f" But at a dispersion of {highest:g}, which the spacing of events allows, they do not "
            f"({p_clause(frailty_p_at(model, highest))}). So this may reflect bursts of events, "
            "and no lasting difference between subjects."
        )
    elif STEADY in found.failed_checks:
        text += (
            " But events are not spaced as the model assumes, so it may misjudge how much of that "
            "is a lasting difference between subjects."
        )
    elif quantiles is not None and quantiles.wide and model.settings.method != "naive":
        spread = phrases.ratio(found.spread(quantiles), found.alpha)
        text += (
            f" {'At average covariates, a' if len(model.names) > 1 else 'A'} subject at "
            f"{quantile(quantiles.upper)} has {spread.in_words(found.alpha, 'times the rate')} "
            f"of one at {quantile(quantiles.lower)}."
        )
    return Topic(title, text)


def _dispersions(found: Analysis) -> tuple[float, float]:
    dispersions = dispersions_to_cover(found.model)
    return dispersions[0], dispersions[-1]


def terminal_event(found: Analysis) -> Topic | None:
    """How many died, and how the hazard of that goes with the risk of events."""
    model, alpha = found.model, found.alpha
    if model.terminal is None:
        return None
    deaths = model.subjects.copies @ model.subjects.follow_up.died
    if model.settings.unlinked:
        link = f"Its link with risk could not be estimated, since {model.settings.unlinked}."
    else:
        doubled = link_for_doubling(found)
        link = (
            "Twice the risk of events goes with "
            f"{phrases.ratio(doubled, alpha).in_words(alpha, 'times its hazard')}"
            f"{': no clear link' * bool(doubled['p'] > alpha)}. This link is an association. It "
            "also rises if the events themselves bring the terminal event on, and the model cannot "
            "tell that from a cause that the two share."
        )
    return Topic(
        found.names.terminal_event or "Terminal event",
        f"It ended follow-up for {counted(deaths, 'subject')}. {link} Rate ratios on this page "
        "compare rates of events while alive.",
    )


def range_of_quantiles(found: Analysis) -> Topic | None:
    """Why the report's range is not the default one, where it is not."""
    (reported, default, _), informed = found.request.ranges, found.model.informative_range
    if default is None or len(found.model.names) == 1:
        return None
    elsewhere = (
        f"Tables made apart from this page use the default range, {default}, so the results for "
        "both are under Effects."
    )
    if reported is None or informed is None:
        why = "There are too few subjects or events to inform the quantiles of risk."
        return Topic("Range of quantiles", sentences(why, elsewhere))
    reasons = []
    if informed[0] > default.lower:
        reasons.append(f"below {quantile(informed[0])} there are too few events or subjects")
    if informed[1] < default.upper:
        reasons.append(f"above {quantile(informed[1])} there are too few subjects")
    return Topic(
        "Range of quantiles",
        f"No range was chosen beforehand, so the findings are for {reported}, which the data can "
        f"inform: {phrases.joined(reasons)}, and the curves are mostly extrapolation. {elsewhere}",
    )
