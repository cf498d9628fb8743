"""The report's figures: one to a panel, so that they flow on a phone and break across pages."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from rqr_plugin.arrays import Bools
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.quantiles import between, interpolation
from rqr_plugin.inference import intervals
from rqr_plugin.model.fitting import at_dispersion
from rqr_plugin.report.answers import Answers
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.request import quantile_of
from rqr_plugin.report.page.svg import draw
from rqr_plugin.report.page.treatment import ArmComparison, Treatment
from rqr_plugin.report.page.treatment_tables import arm_names
from rqr_plugin.report.plots import style
from rqr_plugin.report.plots.coefficients import plot_curves
from rqr_plugin.report.plots.mean_function import plot_mean
from rqr_plugin.report.tables import bounds_table, confidence, quantile_index

_PANEL, _WIDE = (3.7, 2.7), (4.8, 3.1)
# Plain text, since parsing mathematics is slow and a page's fonts have the letter.
_QUANTILE = "quantile of risk, τ"
_MOST_POINTS = 1000


def _over_time(found: Analysis, ax: Any, ylabel: str) -> None:
    ax.set(xlabel=style.literal(found.names.for_plots.time), ylabel=ylabel)


def mean_figure(found: Analysis) -> Markup | None:
    """The mean number of events by each time, in each arm if there are arms.

    Totals alone say nothing of time, and get no figure.
    """
    if found.model.subjects.follow_up.all_events_final:
        return None
    curves, treatment = {"": found.mean}, found.treatment
    if treatment is not None and treatment.observed:
        arms = (arm.curve for arm in treatment.observed)
        curves = dict(zip(arm_names(found, treatment), arms, strict=True))

    def paint(ax: Any) -> None:
        for name, curve in curves.items():
            plot_mean(curve, found.alpha, name or "observed", ax, {})
        if len(curves) == 1:
            ax.get_legend().remove()
        _over_time(found, ax, "mean events a subject")
        ax.set_ylim(bottom=0)

    return draw("mean", _WIDE, paint)


def survival_figure(found: Analysis, treatment: Treatment) -> Markup | None:
    """Each arm's Kaplan–Meier curve for the terminal event."""
    if found.model.terminal is None or not treatment.observed:
        return None

    def paint(ax: Any) -> None:
        for place, name in enumerate(arm_names(found, treatment)):
            curve, members = treatment.observed[place].curve, treatment.arms.members[place]
            end = _while_enough_remain(found.model.subjects, members)
            drops = curve.times[(np.diff(curve.alive, prepend=2.0) != 0) & (curve.times < end)]
            times = np.append(drops[:: 1 + len(drops) // _MOST_POINTS], end)
            look = style.line_style(place) | {"label": style.literal(name, 40)}
            ax.step(
                times,
                100 * replace(curve, linear=False).read(curve.alive, times),
                where="post",
                **look,
            )
        _over_time(found, ax, "survival (%)")
        ax.set_ylim(0, 102)
        ax.legend(frameon=False, loc="lower left")

    return draw("survival", _WIDE, paint)


def _while_enough_remain(subjects: Subjects, members: Bools) -> float:
    """When a tenth of an arm, or ten subjects, remain. One death would move the curve far then."""
    exits, copies = subjects.follow_up.exits[members], subjects.copies[members]
    return quantile_of(exits, copies, max(0.9, 1 - 10 / copies.sum()))


def difference_figure(found: Analysis, comparison: ArmComparison, place: int) -> Markup | None:
    """The difference in expected events against the quantile of risk."""
    if (table := comparison.by_quantile) is None or len(table) < 2:
        return None

    def paint(ax: Any) -> None:
        bounds = [
            table[f"difference {end} {confidence(found.alpha)}"] for end in ("lower", "upper")
        ]
        ax.plot(table["difference"], color=style.INK, label="at each quantile")
        ax.fill_between(table.index, *bounds, color=style.INK, **style.SHADE)
        everyone = comparison.overall["difference"]
        ax.axhline(everyone, color=style.ACCENT, linestyle="--", label="everyone")
        ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
        ax.set(xlabel=_QUANTILE, ylabel="difference in events a subject")
        ax.legend(fontsize="small", framealpha=0.7)

    return draw(f"difference {place}", _WIDE, paint)


class Curves(NamedTuple):
    """The panels of the coefficients, and what their shared key has to name."""

    panels: list[tuple[str, Markup]]
    has_band: bool
    has_andersen_gill: bool
    dispersions: list[float]


class _Layers(NamedTuple):
    """What is drawn, as coefficients by quantile."""

    curves: pd.DataFrame
    pointwise: pd.DataFrame | None
    band: pd.DataFrame | None
    others: dict[str, pd.DataFrame]


def curve_figures(found: Analysis) -> Curves:
    """Each coefficient on the whole fitted grid. The intercept comes last, as it is read least."""
    model, answers, grid = found.model, found.answers, found.model.settings.grid
    curves, others = pd.DataFrame(model.curves, grid, model.names), {}
    if found.andersen_gill is not None:
        flat = found.andersen_gill.dropna(subset="se(coef)")["coef"]
        others["proportional intensity"] = pd.DataFrame(dict(flat), grid)
    ends: list[float] = []
    if isinstance(answers, Answers) and answers.dispersions is not None:
        ends = [
            end for end in (answers.dispersions.lowest, answers.dispersions.highest) if end != 1
        ]
    for end in ends:
        others[f"{end}"] = pd.DataFrame(at_dispersion(model, end).curves, grid, model.names)
    layers = _Layers(curves, _pointwise(found), _band(found), others)

    terms = [term for term in found.treatment_first(model.names[1:]) if term not in found.unbounded]
    titles = {term: found.names.term(term) for term in terms}
    if model.names[0] not in found.unbounded:
        titles[model.names[0]] = "Risk" + ", with every term at 0" * (len(model.names) > 1)
    panels = [
        (title, draw(f"curve {place}", _PANEL, partial(_paint_curve, found, layers, term)))
        for place, (term, title) in enumerate(titles.items())
    ]
    compared = any(term in others.get("proportional intensity", ()) for term in terms)
    return Curves(panels, layers.band is not None, compared, ends)


def _pointwise(found: Analysis) -> pd.DataFrame | None:
    model = found.model
    if not found.has_errors:
        return None
    errors = intervals.standard_errors(model.draws.curves)
    index = quantile_index(model.settings.grid, model.names)
    return bounds_table(*intervals.normal(model.curves, errors, found.alpha), index, found.alpha)


def _band(found: Analysis) -> pd.DataFrame | None:
    """The simultaneous band over the report's range. Without frailty it would be too narrow."""
    model, quantiles, grid = found.model, found.quantiles, found.model.settings.grid
    if quantiles is None or not (quantiles.wide and found.has_errors and model.shows_frailty):
        return None
    taus = between(grid, *quantiles)
    rows = interpolation(grid, taus)
    bounds = intervals.simultaneous(rows @ model.curves, rows @ model.draws.curves, found.alpha)
    return bounds_table(*bounds, quantile_index(taus, model.names), found.alpha)


def _paint_curve(found: Analysis, layers: _Layers, term: str, ax: Any) -> None:
    curve, informed = layers.curves[[term]], found.model.informative_range
    plot_curves(
        curve, layers.pointwise, "", layers.others, informed, ax, {"zorder": 3}, ratios=True
    )
    ax.get_legend().remove()
    ax.set(title="", xlabel=_QUANTILE)
    bounds = [
        table.xs(term, level="covariate").clip(-50, 50)
        for table in (layers.pointwise, layers.band)
        if table is not None
    ]
    if layers.band is not None:
        ax.plot(np.exp(bounds[-1]), color=style.INK, linewidth=0.8, linestyle="--")
    if informed is None:
        return
    # What the data cannot inform may run wild, and must not set the scale.
    others = [table[term] for table in layers.others.values() if term in table]
    shown = [table.loc[slice(*informed)].to_numpy().ravel() for table in (curve, *bounds, *others)]
    logs = np.concatenate([[0.0] * (term != found.model.names[0]), *shown]).clip(-50, 50)
    logs = logs[np.isfinite(logs)]
    if len(logs) > 1 and (margin := 0.2 * np.ptp(logs)) > 0:
        ax.set_ylim(np.exp(logs.min() - margin), np.exp(logs.max() + margin))
