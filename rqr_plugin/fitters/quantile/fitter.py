"""Quantile regression of the latent risk of recurrent events."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from rqr_plugin.data.columns.values import EventCoding
from rqr_plugin.data.pitfalls.argument_order import watching_positions
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import Subjects, prepare
from rqr_plugin.estimation.quantiles import as_grid, working_grid
from rqr_plugin.estimation.risk.smoothing import automatic_bandwidth
from rqr_plugin.exceptions import choose, recording
from rqr_plugin.fitters.base import RecurrentFitter
from rqr_plugin.fitters.quantile.checks import QuantileChecks
from rqr_plugin.fitters.quantile.effects import QuantileEffects
from rqr_plugin.fitters.quantile.inference import QuantileInference
from rqr_plugin.fitters.quantile.plots import QuantilePlots
from rqr_plugin.fitters.quantile.prediction import QuantilePrediction
from rqr_plugin.fitters.quantile.report import QuantileReport
from rqr_plugin.fitters.quantile.results import QuantileResults
from rqr_plugin.limits import MAX_REPLICATES
from rqr_plugin.model.choices import choose_baseline, choose_dispersion, choose_horizon, choose_link
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.fitting import fit_model
from rqr_plugin.model.resampling import RESAMPLING
from rqr_plugin.model.settings import (
    Settings,
    check_dispersion,
    check_options,
    check_size,
    finite_number,
    is_whole,
    seed_from,
    whole_number,
)
from rqr_plugin.plugins.registry import AUTO, NEWTON, look_up
from rqr_plugin.saving.keys import State
from rqr_plugin.saving.quantile import load_model, save_model


class RecurrentQuantileFitter(
    QuantileResults,
    QuantileInference,
    QuantilePrediction,
    QuantileEffects,
    QuantileChecks,
    QuantilePlots,
    QuantileReport,
    RecurrentFitter[Model],
):
    """Estimate each covariate's effect at every quantile of a subject's latent risk.

    Given its risk, a subject's events are a Poisson process with mean ``risk * baseline(t)``.
    The baseline is 1 at the horizon, and the ``tau``-quantile of log risk is ``x @ beta(tau)``.
    The model is that of [1]_.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the confidence level.
    taus : array-like, optional
        Increasing quantiles to report; by default 0.02, 0.04, ..., 0.98. Where they leave a gap
        of more than 0.05, default quantiles are fitted too.
    method : str, default "smoothed"
        ``"smoothed"`` solves the paper's equation with its curves smoothed, ``"paper"`` is the
        published algorithm, and ``"naive"`` regresses observed rates. Or a plugin's name.
    solver : str, default "newton"
        ``"newton"`` solves each weighted step exactly. ``"simplex"``, ``"statsmodels"``,
        ``"r-quantreg"`` and plugins solve it as a quantile regression on a grid.
    baseline : str, default "auto"
        ``"joint"`` fits the baseline with the curves. ``"nelson-aalen"`` and ``"product-limit"``
        are conditional: they use the timing of events alone. ``"auto"`` is ``"nelson-aalen"`` on
        the paper's design and ``"joint"`` elsewhere. Or a plugin's name.
    bandwidth : float or "auto", default "auto"
        The smoother's width, in normal quantiles of ``tau``.
    horizon : float, optional
        The time by which a risk is the expected number of events; by default the longest
        follow-up or, if the formula compares strata, the longest that they all have. It moves
        only the intercept, and the coefficients of any strata.
    n_bootstrap : int, default 200
        The number of replicates; 0 gives the point estimate alone.
    n_jobs : int, default -1
        The number of joblib workers; -1 uses every core. It does not change the results.
    random_state : int or numpy.random.Generator, optional
        The seed of the bootstrap.
    resampling : {"auto", "refit", "linearised"}, default "auto"
        Whether each replicate is fitted again, or all come from one derivative. ``"auto"``
        linearises from 4,000 subjects, unless the data show that to be unsafe.
    dispersion : float, default 1.0
        The variance of a subject's count over its mean, given its risk, from 0.1 to 20. At 1
        events are a Poisson process; less suits evenly spaced events, and more suits bursts.
        ``dispersion_range_`` has the values that the data allow.

    References
    ----------
    .. [1] Ma H, Peng L, Huang C-Y, Fu H (2018). Quantile regression modeling of recurrent event
       risk. arXiv:1811.06211.

    Examples
    --------
    >>> from rqr_plugin import RecurrentQuantileFitter, simulate
    >>> fitter = RecurrentQuantileFitter(random_state=0).fit(simulate(random_state=0))
    >>> fitter.coefficients_.shape
    (49, 3)
    """

    def __init__(
        self,
        alpha: float = 0.05,
        taus: Any = None,
        method: str = "smoothed",
        solver: str = NEWTON,
        baseline: str = AUTO,
        bandwidth: float | str = "auto",
        horizon: float | None = None,
        n_bootstrap: int = 200,
        n_jobs: int | None = -1,
        random_state: Any = None,
        *,
        resampling: str = "auto",
        dispersion: float = 1.0,
    ) -> None:
        super().__init__(alpha)
        self.taus = taus
        self.method = method
        self.solver = solver
        self.baseline = baseline
        self.bandwidth = bandwidth
        self.horizon = horizon
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.resampling = resampling
        self.dispersion = dispersion
        self._check_arguments()

    def _check_arguments(self) -> None:
        as_grid(self.taus)
        for kind in ("method", "solver", "baseline"):
            look_up(kind, getattr(self, kind))
        choose(RESAMPLING, [self.resampling], "kind of resampling")
        if self.resampling == "linearised" and (self.method, self.solver) != ("smoothed", NEWTON):
            raise ValueError(
                'Only method="smoothed" with solver="newton" can be linearised. '
                'Use resampling="refit".'
            )
        if self.bandwidth != "auto":
            finite_number('bandwidth, unless "auto",', self.bandwidth, zero=True)
        check_dispersion(self.dispersion)
        if self.horizon is not None:
            finite_number("horizon", self.horizon)
        if whole_number("n_bootstrap", self.n_bootstrap, 0, MAX_REPLICATES) == 1:
            raise ValueError(
                "One replicate gives no standard error. Set n_bootstrap to 0, or to 200."
            )
        if self.n_jobs is not None and (not is_whole(self.n_jobs) or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs must be a number of workers, or -1 for all; got {self.n_jobs!r}."
            )
        # R has no other whole numbers than floats, and joblib takes none.
        self.n_jobs = None if self.n_jobs is None else int(self.n_jobs)

    @watching_positions
    def fit(
        self,
        df: pd.DataFrame,
        event_col: Hashable = "event",
        start_col: Hashable = "start",
        stop_col: Hashable = "stop",
        id_col: Hashable = "id",
        formula: str | None = None,
        weights_col: Hashable | None = None,
        cluster_col: Hashable | None = None,
        event_coding: EventCoding = "binary",
        missing: str = "raise",
        show_progress: bool | None = None,
        initial_point: Any = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        strata: Any = None,
        time_varying: Any = None,
        terminal_col: Hashable | None = None,
        terminal_coding: EventCoding = "binary",
        origin: Any = None,
        weights_type: str = "frequency",
    ) -> "RecurrentQuantileFitter":
        """Fit the model to a counting-process frame.

        Parameters
        ----------
        df : pandas.DataFrame
            One row for each interval (start, stop] of a subject's follow-up. It is not changed.
        event_col, start_col, stop_col, id_col : str
            The columns that say whether the row ends in an event, when it starts and stops,
            and whose it is. With ``id_col=None``, each row is a subject.
        formula : str, optional
            The covariates, such as ``"age + sex"``, or ``"1"`` for none. By default every other
            column is one. It is evaluated as Python, so use only formulas that you trust.
        weights_col : str, optional
            Each subject's weight, of the kind that ``weights_type`` names.
        cluster_col : str, optional
            Groups of subjects, such as centres, that the bootstrap resamples whole.
        event_coding : "binary", "count" or list, default "binary"
            Whether the event column is 0 or 1, a number of events, or a status with these
            codes for an event.
        missing : {"raise", "drop"}, default "raise"
            ``"drop"`` leaves out subjects with missing values, with a warning.
        show_progress : bool, optional
            Show progress bars and report the iterations. By default a bar appears in a terminal
            or a notebook once a fit has taken a few seconds.
        initial_point : array-like or "naive", optional
            Starting curves shaped like ``coefficients_``, or one row of median coefficients.
        fit_options : dict, optional
            ``max_iter`` and ``tolerance`` for the iteration; ``grid_size``, the cells a subject
            has under a grid solver; ``callback``, called with each weighted step of the point fit.
        strata : str or list of str, optional
            Columns whose groups each have a baseline of their own. A stratum may also be in the
            formula, and its coefficient then compares expected events by the horizon.
        time_varying : str or list of str, optional
            Columns that change within a subject, and multiply its rate by one ratio at every
            quantile of risk. They stay out of the formula.
        terminal_col : str, optional
            The column that marks the row that ends in death, or another terminal event. It may be
            the event column, or hold the date of death and be blank for the living.
        terminal_coding : "binary" or list, default "binary"
            Whether that column is 0 or 1, or a status with these codes for the terminal event.
        origin : str, number or date, optional
            Where time starts: a column with each subject's origin, the start column to begin each
            subject at 0, or one value for everyone. By default numbers are used as they are, and
            dates count from each subject's first start.
        weights_type : {"frequency", "sampling"}, default "frequency"
            A frequency weight is the number of identical subjects that one stands for. Sampling
            weights, from a survey or inverse probabilities of treatment, are any positive numbers:
            each subject is still one subject, and the weights are taken as known.

        Returns
        -------
        RecurrentQuantileFitter
            This fitter.

        Raises
        ------
        DataError
            If the frame has faults. The message lists them all.
        lifelines.exceptions.ConvergenceError
            If the baseline collapses or a step cannot be solved.
        """
        # A fit that fails must not leave the previous one's results in place.
        self._fitted = None
        self._check_arguments()
        options = check_options(fit_options, ["max_iter", "tolerance", "grid_size", "callback"])
        callback = options.pop("callback", None)
        schema = Schema.of(locals())
        with recording() as warned:
            subjects = prepare(df, schema, formula)
            settings = self._settle(subjects, options)
            self._fitted = fit_model(
                subjects, settings, initial_point, callback, self.n_jobs, show_progress
            )
        self._keep_record(warned)
        return self

    def _settle(self, subjects: Subjects, options: dict[str, Any]) -> Settings:
        """Make the automatic choices."""
        taus, n = as_grid(self.taus), float(subjects.weights.sum())
        baseline, reason = choose_baseline(subjects, self.baseline)
        settings = Settings(
            taus=taus,
            grid=working_grid(taus),
            method=self.method,
            solver=self.solver,
            baseline=baseline,
            bandwidth=automatic_bandwidth(n) if self.bandwidth == "auto" else float(self.bandwidth),
            horizon=choose_horizon(subjects, self.horizon),
            options=options,
            n_bootstrap=int(self.n_bootstrap),
            seed=seed_from(self.random_state),
            resampling=self.resampling,
            baseline_reason=reason,
            unlinked=choose_link(subjects, self.dispersion),
            dispersion=choose_dispersion(subjects, self.dispersion),
        )
        check_size(settings, subjects.design.X.shape, on_grid=self.solver != NEWTON)
        return settings

    def _save(self, fitted: Model) -> State:
        return save_model(fitted)

    def _load(self, state: State) -> Model:
        return load_model(state)
