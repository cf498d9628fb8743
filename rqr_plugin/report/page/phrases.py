"""Numbers and terms as a reader would have them written."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rqr_plugin.data.design.matrix import Design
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


def time(value: float) -> str:
    """A time in the data's own unit."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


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


def ratio_parts(row: pd.Series, alpha: float) -> tuple[str, str]:
    """The ratio in a row of a summary, and its interval or "". A ratio near 1 gets more digits."""
    level = confidence(alpha)
    ratio, low, high = (
        row[f"exp(coef){end}"] for end in ("", f" lower {level}", f" upper {level}")
    )
    size = abs(ratio - 1) if math.isnan(low) else high - low
    decimals = min(decimals_for(min(size, ratio)), 12)
    shown = [
        f"{v:.{decimals}f}" if 0.5 < v < 2 else number(v, decimals) for v in (ratio, low, high)
    ]
    return shown[0], "" if math.isnan(low) else f"{shown[1]} to {shown[2]}"


def times(row: pd.Series, alpha: float, what: str) -> str:
    """Such as '0.35 times the risk (95% CI 0.19 to 0.64)'."""
    ratio, interval = ratio_parts(row, alpha)
    return f"{ratio} times {what}" + (f" ({confidence(alpha)} CI {interval})" if interval else "")


def joined(items: Sequence[str]) -> str:
    """Such as 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def comparisons(design: Design) -> dict[str, str]:
    """What each coefficient compares, where that is plain: not for a spline or an interaction."""
    references, plain = design.references(), {}
    for name, column in design.table.items():
        if name in references:
            for level in design.levels[name]:
                for term in (f"{name}[T.{level}]", f"C({name})[T.{level}]"):
                    plain[term] = (name, f"{name} = {level}, against {references[name]},")
        elif name not in design.levels:
            binary = np.isin(column, (0, 1)).all()
            said = f"{name} = 1, against 0," if binary else f"Each unit more of {name}"
            plain[str(name)] = (name, said)
    # Beside its square or an interaction, a column's coefficient is not its effect.
    others = " ".join(term for term in design.names[1:] if term not in plain)
    return {
        term: said
        for term, (name, said) in plain.items()
        if not re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", others)
    }
