"""The mean number of events over time, without a model."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.data.columns.values import EventCoding
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import Subjects, prepare
from rqr_plugin.estimation.comparators.mean_function import MeanCurve
from rqr_plugin.exceptions import listed, warn
from rqr_plugin.fitters.base import RecurrentFitter, warn_of_few_clusters
from rqr_plugin.model.cautions import warn_of_uneven_weights
from rqr_plugin.model.mean_curve import check_gaps, mean_curve
from rqr_plugin.report.mean_cautions import mean_cautions
from rqr_plugin.report.plots.mean_function import plot_mean
from rqr_plugin.saving.keys import State, load_fields, save_fields
from rqr_plugin.saving.subjects import load_subjects, save_subjects


class _Fitted(NamedTuple):
    subjects: Subjects
    curve: MeanCurve
    label: Hashable


class MeanCumulativeFitter(RecurrentFitter[_Fitted]):
    """Estimate the mean number of events by each time, with a robust interval.

    Without a terminal event this is the Nelson-Aalen estimator, with the errors of Lawless and
    Nadeau [1]_. With one it is Ghosh and Lin's [2]_, which counts the events that really happen:
    the dead have no more. If nobody is censored, it is the plain average of the subjects' counts.

    Entry, censoring and unobserved gaps must be unrelated to a subject's risk. Where only a
    handful of subjects are still followed the curve is erratic, and its interval too narrow.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the confidence level.
    label : str, optional
        The curve's name in tables and plots.

    See Also
    --------
    compare_mean_functions : Differences and ratios of groups' means, with intervals.

    References
    ----------
    .. [1] Lawless JF, Nadeau C (1995). Some simple robust methods for the analysis of recurrent
       events. Technometrics 37, 158-168.
    .. [2] Ghosh D, Lin DY (2000). Nonparametric analysis of recurrent events and death.
       Biometrics 56, 554-562.

    Examples
    --------
    The first of two patients is in hospital from day 2 to 6, and so cannot be admitted on day 4,
    when the second is. Between them they have three admissions.

    >>> import pandas as pd
    >>> from rqr_plugin import MeanCumulativeFitter
    >>> rows = [(1, 0, 2, 1), (1, 6, 8, 1), (1, 8, 10, 0), (2, 0, 4, 1), (2, 7, 10, 0)]
    >>> df = pd.DataFrame(rows, columns=["id", "start", "stop", "event"])
    >>> MeanCumulativeFitter().fit(df).predict(10)
    1.5
    """

    def __init__(self, alpha: float = 0.05, label: Hashable | None = None) -> None:
        super().__init__(alpha)
        self._label = label

    def fit(
        self,
        df: pd.DataFrame,
        event_col: Hashable = "event",
        start_col: Hashable = "start",
        stop_col: Hashable = "stop",
        id_col: Hashable = "id",
        *,
        weights_col: Hashable | None = None,
        cluster_col: Hashable | None = None,
        event_coding: EventCoding = "binary",
        missing: str = "raise",
        terminal_col: Hashable | None = None,
        terminal_coding: EventCoding = "binary",
        origin: Any = None,
        label: Hashable | None = None,
        weights_type: str = "frequency",
        gaps: str = "auto",
    ) -> "MeanCumulativeFitter":
        """Estimate the mean from a counting-process frame. Its other columns are ignored.

        An event at the time of a death, the subject's own or another's, comes first and counts in
        full. In any gap between its rows, a subject is still at risk of death.

        Parameters
        ----------
        df : pandas.DataFrame
            One row for each interval (start, stop] of a subject's follow-up. It is not changed.
        event_col, start_col, stop_col, id_col : str
            The columns that say whether the row ends in an event, when it starts and stops,
            and whose it is.
        weights_col : str, optional
            The column of the subjects' weights.
        cluster_col : str, optional
            Groups of subjects, such as centres, within which events may be dependent.
        event_coding : "binary", "count" or list, default "binary"
            Whether the event column is 0 or 1, a number of events, or a status with these
            codes for an event.
        missing : {"raise", "drop"}, default "raise"
            ``"drop"`` leaves out subjects with missing values, with a warning.
        terminal_col : str, optional
            The column that marks the row that ends in death, or another terminal event. It may be
            the event column, or hold the date of death and be blank for the living.
        terminal_coding : "binary" or list, default "binary"
            Whether that column is 0 or 1, or a status with these codes for the terminal event.
        origin : str, number or date, optional
            Where time starts: a column with each subject's origin, the start column to begin each
            subject at 0, or one value for everyone. By default numbers are used as they are, and
            dates count from each subject's first start.
        label : str, optional
            The name of this fit's curve, in place of the fitter's.
        weights_type : {"frequency", "sampling"}, default "frequency"
            A frequency weight is the number of identical subjects that one stands for. Sampling
            weights, from a survey or a propensity score, are any positive numbers on any scale.
            They are taken as known, so the errors do not allow for their having been estimated.
        gaps : {"auto", "off risk", "unobserved"}, default "auto"
            What a gap between a subject's rows means. ``"off risk"``: no event can happen, as
            during a hospital stay or a washout. ``"unobserved"``: events go on unseen, at the
            rate of those who are observed. ``"auto"`` takes each gap that begins at an event as
            off risk, and the others as unobserved. If times are so coarse that gaps begin at
            events only by chance, as in a diary with skipped days, it takes all as unobserved.

        Returns
        -------
        MeanCumulativeFitter
            This fitter.
        """
        self._fitted = None
        check_gaps(gaps)
        schema = Schema.of(locals())
        subjects = prepare(df, schema, "1")
        curve = mean_curve(subjects, gaps)
        for caution in mean_cautions(subjects, curve):
            warn(caution)
        warn_of_few_clusters(subjects)
        warn_of_uneven_weights(subjects)
        name = next(name for name in (label, self._label, "MCF_estimate") if name is not None)
        self._fitted = _Fitted(subjects, curve, name)
        return self

    @property
    def label(self) -> Hashable:
        """The curve's name."""
        return self._label if self._fitted is None else self._fitted.label

    def _table(self, columns: dict[Hashable, Any]) -> pd.DataFrame:
        return pd.DataFrame(columns, pd.Index(self._model.curve.times, name="timeline", copy=True))

    @property
    def cumulative_events_(self) -> pd.DataFrame:
        """The mean at the first entry, at each event and death, and at the last exit."""
        return self._table({self.label: self._model.curve.mean})

    @property
    def standard_errors_(self) -> pd.DataFrame:
        """Its standard errors, which allow a subject's, or a cluster's, events to be dependent."""
        return self._table({self.label: self._model.curve.errors})

    @property
    def confidence_interval_(self) -> pd.DataFrame:
        """Pointwise intervals for ``cumulative_events_``, normal on the log scale."""
        names = (f"{self.label}_{side}_{1 - self.alpha:g}" for side in ("lower", "upper"))
        return self._table(dict(zip(names, self._model.curve.interval(self.alpha), strict=True)))

    def predict(self, times: Any) -> float | pd.Series:
        """Return the mean number of events from the first entry to these times.

        Parameters
        ----------
        times : float, timedelta or array-like
            A timedelta counts in days, as dates do in the fit. Times outside follow-up give NaN,
            with a warning.

        Returns
        -------
        float or pandas.Series
            A number for one time, and otherwise a Series indexed by the times as numbers.
        """
        curve, given = self._model.curve, np.atleast_1d(times)
        if given.ndim == 1 and given.dtype.kind in "mO":
            column = pd.Series(given).infer_objects()
            given = np.asarray(
                column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column
            )
        if given.ndim > 1 or given.dtype.kind not in "iuf" or np.isnan(given).any():
            raise ValueError(
                "times must be a number, a timedelta or a list of them, none missing. If the data "
                "have dates, give the time since the origin."
            )
        mean = curve.read(curve.mean, given.astype(float))
        if np.isnan(mean).any():
            warn(
                f"Follow-up runs from time {curve.times[0]:g} to {curve.times[-1]:g}, so the mean "
                f"is unknown, and NaN, at {listed(given[np.isnan(mean)])}."
            )
        return float(mean[0]) if np.ndim(times) == 0 else pd.Series(mean, given, name=self.label)

    def plot(self, ax: Any = None, *, ci_show: bool = True, **kwargs: Any) -> Any:
        """Draw the mean with its interval.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Give the Axes of an earlier plot to overlay groups.
        ci_show : bool, default True
            Shade the interval.
        **kwargs
            Properties of the line, such as ``color`` or ``label``.

        Returns
        -------
        Axes
        """
        label = kwargs.pop("label", self.label)
        return plot_mean(self._model.curve, self.alpha if ci_show else None, label, ax, kwargs)

    def _save(self, fitted: _Fitted) -> State:
        return {
            "subjects": save_subjects(fitted.subjects),
            "curve": save_fields(fitted.curve),
            "label": fitted.label,
        }

    def _load(self, state: State) -> _Fitted:
        return _Fitted(
            load_subjects(state["subjects"]), load_fields(MeanCurve, state["curve"]), state["label"]
        )
