"""What the plots share. pyplot is imported late, so that importing the package picks no backend."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from textwrap import fill
from typing import Any

import numpy as np

INK = "#14406b"
ACCENT = "#c2571a"
BAND = "#c3d3e3"
GREY = "0.45"
TAU = r"quantile of risk, $\tau$"
SHADE: dict[str, Any] = {"alpha": 0.22, "linewidth": 0}  # how an interval is filled

_COLOURS = [INK, ACCENT, "#1f7a4d", "#7b3f99", "#a32638", "#5c5c00"]
_DASHES = ["-", "--", "-.", (0, (5, 1, 1, 1, 1, 1))]
_MARKERS = ["", "o", "s", "^", "D"]


@dataclass(frozen=True)
class Labels:
    """The user's names for columns, and its unit of time. Pass the results through `literal`."""

    columns: Mapping[Hashable, str] = field(default_factory=dict)
    time_unit: str | None = None

    def column(self, name: Hashable) -> str:
        """What to call a column or a coefficient."""
        return str(self.columns.get(name, name))

    @property
    def time(self) -> str:
        """The label of an axis of time."""
        return f"time ({self.time_unit})" if self.time_unit else "time"

    def window(self, since: float | None, until: float) -> str:
        """Such as 'by time 12', or 'from 60 to 61 years'."""
        before, after = ("", f" {self.time_unit}") if self.time_unit else ("time ", "")
        start = f"by {before}" if since is None else f"from {before}{since:g} to "
        return f"{start}{until:g}{after}"


PLAIN = Labels()


def line_style(index: int) -> dict[str, Any]:
    """A colour, dash and marker that differ from the neighbouring series'."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index // len(_DASHES) % len(_MARKERS)],
        "markevery": 0.12,
        "markersize": 4,
    }


def literal(text: Any, width: int = 60) -> str:
    """Users' text, wrapped, and kept from being read as mathematics or hidden from a legend."""
    escaped = fill(str(text), width).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def one_axes(ax: Any, size: tuple[float, float] = (6.0, 4.0)) -> Any:
    """The Axes given, or a new figure's."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Any, count: int, size: tuple[float, float] = (3.0, 2.5)) -> Any:
    """An array of ``count`` Axes: those given, or a new figure's."""
    if ax is not None:
        if np.size(ax) < count:
            raise ValueError(f"This plot needs {count} Axes; ax has {np.size(ax)}.")
        return np.ravel(ax)[:count]
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4
    rows = math.ceil(count / columns)
    figure = plt.figure(
        figsize=(max(size[0] * columns, 5.5), max(size[1] * rows + 0.6, 3.6)), layout="constrained"
    )
    axes = np.array([figure.add_subplot(rows, columns, place + 1) for place in range(count)])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def ratio_ticks(low: float, high: float) -> Any:
    """A few round numbers between two positive ones, spread evenly on a logarithmic axis."""
    from matplotlib.ticker import MaxNLocator

    if high < 3 * low:
        return MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
    powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for leading in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3]):
        ticks = np.outer(10.0**powers, leading).ravel()
        if np.sum((ticks >= low) & (ticks <= high)) <= 7:
            return ticks
    return 10.0 ** powers[powers % math.ceil(len(powers) / 7) == 0]


def ratio_axis(ax: Any, which: str = "y") -> None:
    """Make an axis logarithmic, and mark it with plain numbers such as 0.5, 1 and 2."""
    from matplotlib.ticker import Locator, NullLocator

    class Ratios(Locator):
        def __call__(self) -> Any:
            return ratio_ticks(*sorted(axis.get_view_interval()))

    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    axis.set_major_locator(Ratios())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter("{x:g}")


def hatch_uninformed(ax: Any, taus: Any, informed: tuple[float, float] | None) -> None:
    """Mark the quantiles that the data cannot inform."""
    first, last = taus[0], taus[-1]
    spans = (
        [(first, last)]
        if informed is None
        else [(first, min(informed[0], last)), (max(informed[1], first), last)]
    )
    for left, right in spans:
        if left < right:
            ax.axvspan(
                left,
                right,
                facecolor="none",
                edgecolor="0.7",
                hatch="///",
                linewidth=0,
                zorder=1.5,
                label="little information",
            )


def legend_entries(axes: Any) -> tuple[list[Any], list[str]]:
    """The handles and labels of these Axes, each label once."""
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return list(entries.values()), list(entries)
