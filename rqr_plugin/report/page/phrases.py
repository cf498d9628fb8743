"""Numbers as a reader would have them written."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.estimation.comparators.mean_function import MeanCurve
from rqr_plugin.report.tables import confidence

MISSING = "–"


def number(value: float, decimals: int = 2) -> str:
    """With a true minus sign, and a power of ten where plain digits would mislead."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        text = "∞" if value > 0 else "-∞"
    elif abs(value) >= 1e6 or decimals > 6:
        text = f"{value:.3g}"
    else:
        text = f"{value:z,.{0 if abs(value) >= 100 and decimals <= 2 else decimals}f}"
    return text.replace("-", "−")


def rounded(time: float) -> float:
    """A time to three digits, or to a whole number if it has more."""
    return float(f"{time:.0f}" if abs(time) >= 1000 else f"{time:.3g}")


def decimals_for(size: float) -> int:
    """Enough decimal places to show two digits of a number of this size, and at least two."""
    return max(2, 1 - math.floor(math.log10(size))) if 0 < size < math.inf else 2


def p_value(p: float) -> str:
    """For a table."""
    if math.isnan(p):
        return MISSING
    return "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_clause(p: float) -> str:
    """For a sentence, kept on one line."""
    return f"p {'' if p < 0.001 else '= '}{p_value(p)}".replace(" ", "\N{NO-BREAK SPACE}")


def quantile(tau: float) -> str:
    """Such as 'τ = 0.9', kept on one line."""
    return f"τ = {tau:g}".replace(" ", "\N{NO-BREAK SPACE}")


class Quantity(NamedTuple):
    """A value and any interval, as text. A table sets the two in different type."""

    value: str
    interval: str = ""

    def in_words(self, alpha: float | None = None, unit: str = "") -> str:
        """Such as '0.35 (95% CI 0.19 to 0.64)'. Without ``alpha``, the interval has no name."""
        value, interval = self
        name = "" if alpha is None else f"{confidence(alpha)} CI "
        return f"{value} {unit}".rstrip() + f" ({name}{interval})" * bool(interval)


def _quantity(shown: Sequence[str], has_interval: bool) -> Quantity:
    return Quantity(shown[0], f"{shown[1]} to {shown[2]}" * has_interval)


def _with_bounds(row: pd.Series, column: str, alpha: float) -> list[float]:
    percent = confidence(alpha)
    return [float(row[column + end]) for end in ("", f" lower {percent}", f" upper {percent}")]


def ratio(row: pd.Series, alpha: float, column: str = "exp(coef)") -> Quantity:
    """The ratio in a row of a summary. One near 1 gets more digits."""
    value, low, high = values = _with_bounds(row, column, alpha)
    size = abs(value - 1) if math.isnan(low) else high - low
    decimals = min(decimals_for(min(size, value)), 12)
    shown = [f"{v:.{decimals}f}" if 0.5 < v < 2 else number(v, decimals) for v in values]
    return _quantity(shown, not math.isnan(low))


def ratios_alike(values: Sequence[float]) -> list[str]:
    """Ratios that are to be compared with one another, with the same number of decimals."""
    decimals = min(decimals_for(min(min(values), 3 * max(abs(v - 1) for v in values))), 12)
    return [number(value, decimals) for value in values]


def amount(value: float, low: float = math.nan, high: float = math.nan) -> Quantity:
    """A number of events, or a difference of two."""
    decimals = decimals_for(abs(value) if math.isnan(low) else max(abs(low), abs(high)))
    return _quantity([number(v, decimals) for v in (value, low, high)], not math.isnan(low))


def mean_by(curve: MeanCurve, time: float, alpha: float) -> Quantity:
    """A mean function at one time. A mean of 0 has no interval."""
    values = (curve.mean, *curve.interval(alpha))
    mean, low, high = (float(curve.read(each, np.array([time]))[0]) for each in values)
    return amount(mean, low, high) if mean > 0 else amount(mean)


def difference(row: pd.Series, alpha: float) -> Quantity:
    """The difference in a row of ``absolute_effects``."""
    return amount(*_with_bounds(row, "difference", alpha))


def percentage_points(row: pd.Series, alpha: float, column: str = "difference") -> Quantity:
    """A difference between two chances."""
    values = _with_bounds(row, column, alpha)
    shown = [f"{100 * v:z.1f}".replace("-", "−").replace("nan", MISSING) for v in values]
    return _quantity(shown, not math.isnan(values[1]))


def percent(chance: float) -> str:
    """Such as '81.4%'."""
    return MISSING if math.isnan(chance) else f"{chance:.1%}"


def joined(items: Sequence[str]) -> str:
    """Such as 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def quoted(names: Sequence[str]) -> str:
    """Such as '“a” and “b”'."""
    return joined([f"“{name}”" for name in names])


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]
