"""Draw on a figure that no window knows of, and return it as SVG to set inside a page."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any

from markupsafe import Markup

# matplotlib's settings and the filters of warnings belong to the whole process.
_DRAWING = threading.Lock()
# Text stays text, so that the reader's fonts draw the letters that matplotlib's lack.
_SETTINGS = {
    "svg.fonttype": "none",
    "font.size": 10,
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,  # or else every axis is measured again, to place a title that is empty
}
# In inches. Fixed margins halve the time, since a layout engine draws each figure twice.
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.85, 0.15, 0.6, 0.1


def draw(name: str, size: tuple[float, float], paint: Callable[[Any], object]) -> Markup:
    """What ``paint`` draws on one Axes. ``name`` keeps its ids apart from other figures'."""
    from matplotlib import style
    from matplotlib.figure import Figure

    text = io.StringIO()
    settings = _SETTINGS | {"svg.hashsalt": name}
    with _DRAWING, style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        (width, height), figure = size, Figure(size)
        extent = (width - _LEFT - _RIGHT) / width, (height - _BOTTOM - _TOP) / height
        ax = figure.add_axes((_LEFT / width, _BOTTOM / height, *extent))
        ax.spines[["top", "right"]].set_visible(False)
        # Making ticks is the slowest part of a figure, and a small one reads well with few.
        ax.locator_params(nbins=5)
        paint(ax)
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(text, format="svg", metadata=blank)
    # matplotlib has escaped the text, so only its own tags match here.
    box, body = re.split(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', text.getvalue())[1:]
    body = re.sub(r'<g id="[^"]*"', "<g", re.sub(r"<style.*?</style>", "", body, flags=re.DOTALL))
    return Markup(f"<svg {box}>" + re.sub(r">\s+<", "><", body))
