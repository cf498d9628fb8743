"""What the plots share. pyplot is imported late, so that importing the package picks no backend."""

import math
from textwrap import fill
from typing import Any

import numpy as np

INK = "#14406b"
BAND = "#c3d3e3"
GREY = "0.45"
TAU = r"quantile of risk, $\tau$"

_COLOURS = [INK, "#c2571a", "#1f7a4d", "#7b3f99", "#a32638", "#5c5c00"]
_DASHES = ["-", "--", "-.", (0, (5, 1, 1, 1, 1, 1))]
_MARKERS = ["", "o", "s", "^", "D"]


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


def hatch_uninformed(ax: Any, taus: Any, informed: tuple[float, float] | None) -> None:
    """Mark the levels that the data cannot inform."""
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
