"""Results labelled as lifelines labels them."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from scipy.special import log_ndtr

from rqr_plugin.arrays import Floats
from rqr_plugin.inference.intervals import normal
from rqr_plugin.report.printing import Summary


def confidence(alpha: float) -> str:
    """Such as "95%"."""
    return f"{100 * (1 - alpha):g}%"


def quantile_index(taus: Floats, names: pd.Index) -> pd.MultiIndex:
    """The labels (``tau``, ``covariate``) of flattened curves."""
    # Built from codes, so that the index counts as sorted with the intercept first.
    codes = np.divmod(np.arange(len(taus) * len(names)), len(names))
    return pd.MultiIndex([taus, names], list(codes), names=["tau", "covariate"])


def bounds_table(lower: Floats, upper: Floats, index: pd.Index, alpha: float) -> pd.DataFrame:
    """Intervals, with the columns of lifelines' ``confidence_intervals_``."""
    percent = confidence(alpha)
    return pd.DataFrame(
        {f"{percent} lower-bound": lower.ravel(), f"{percent} upper-bound": upper.ravel()}, index
    )


def wald_table(
    estimate: Floats,
    errors: Floats,
    index: pd.Index,
    alpha: float,
    *,
    bounds: tuple[Floats, Floats] | None = None,
    z: Floats | None = None,
) -> pd.DataFrame:
    """Estimates, intervals and tests against 0, with the columns of lifelines' ``summary``.

    ``bounds`` and ``z`` replace those that follow from the estimates and their errors.
    """
    percent = confidence(alpha)
    lower, upper = bounds or normal(estimate, errors, alpha)
    with np.errstate(all="ignore"):
        z = estimate / errors if z is None else z
        log_p = np.log(2) + log_ndtr(-np.abs(z))
        columns = {
            "coef": estimate,
            "exp(coef)": np.exp(estimate),
            "se(coef)": errors,
            f"coef lower {percent}": lower,
            f"coef upper {percent}": upper,
            f"exp(coef) lower {percent}": np.exp(lower),
            f"exp(coef) upper {percent}": np.exp(upper),
            "cmp to": np.zeros(len(z)),
            "z": z,
            "p": np.exp(log_p),
            "-log2(p)": -log_p / np.log(2),
        }
    return pd.DataFrame(columns, index)


def brief_columns(alpha: float) -> list[str]:
    """The columns of a summary that fit on one line."""
    percent = confidence(alpha)
    return ["coef", "exp(coef)", "se(coef)", f"coef lower {percent}", f"coef upper {percent}", "p"]


class TestResult(StatisticalResult):
    """lifelines' result, with extra columns, its rows in order and its text escaped.

    ``p_by_dispersion`` is None, or for a constancy test has a column of p-values for each
    dispersion that was fitted. Where there are several, they are printed too.
    """

    __test__ = False

    def __init__(
        self,
        p_value: Any,
        test_statistic: Any,
        name: list[str],
        test_name: str,
        extra: dict[str, Floats] | None = None,
        p_by_dispersion: pd.DataFrame | None = None,
        **facts: Any,
    ) -> None:
        super().__init__(p_value, test_statistic, name, test_name, **facts)
        self.p_by_dispersion = p_by_dispersion
        self._extra = extra or {}

    @property
    def summary(self) -> pd.DataFrame:
        """One row a test."""
        with np.errstate(divide="ignore"):
            columns = {
                "test_statistic": self._test_statistic,
                "p": self._p_value,
                "-log2(p)": 0 - np.log2(self._p_value),
            }
        return pd.DataFrame(columns | self._extra, index=self.name)

    def _summary(self, decimals: int, facts: dict[str, Any]) -> Summary:
        title = f"<lifelines.StatisticalResult: {self.test_name}>"
        more, each = {}, self.p_by_dispersion
        if each is not None and each.shape[1] > 1:
            more["p at each dispersion"] = each.rename(columns="{:g}".format)
        return Summary(title, self._kwargs | facts, self.summary, [], decimals, more)

    def to_ascii(self, decimals: int = 2, **kwargs: Any) -> str:
        """Plain text."""
        return self._summary(decimals, kwargs).to_ascii()

    def to_html(self, decimals: int = 2, **kwargs: Any) -> str:
        """An HTML fragment."""
        return self._summary(decimals, kwargs).to_html()

    def to_latex(self, decimals: int = 2, **kwargs: Any) -> str:
        """A LaTeX table."""
        return self._summary(decimals, kwargs).to_latex()

    def print_summary(self, decimals: int = 2, style: str | None = None, **kwargs: Any) -> None:
        """Print the tests, in the style "ascii", "html" or "latex"."""
        self._summary(decimals, kwargs).show(style)
