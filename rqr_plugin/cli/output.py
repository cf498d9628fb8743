"""The tables and figures that ``rqr fit --out`` writes."""

from pathlib import Path
from typing import Any

import numpy as np

from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.files.writing import write_table


def use_no_window() -> None:
    """Draw to files only, so that no display is needed."""
    import matplotlib

    matplotlib.use("agg")


def save_figure(axes: Any, path: Path) -> None:
    """Save the figure that these Axes are in, and close it."""
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=150)
    plt.close(figure)


def write_results(fitter: RecurrentQuantileFitter, folder: Path) -> list[str]:
    """Write what the fit supports, and return the files' names."""
    tables = {
        "summary": fitter.summary,
        "coefficients": fitter.coefficients_,
        "baseline_mean": fitter.baseline_mean_,
    }
    taus, slopes = fitter.coefficients_.index, fitter.coefficients_.shape[1] > 1
    if taus[0] <= 0.1 and taus[-1] >= 0.9:
        tables["average_effects"] = fitter.average_effects()
        if slopes:
            tables["comparison"] = fitter.compare_with_proportional()
        if slopes and fitter.standard_errors_.notna().all():
            tables["constancy"] = fitter.constancy_test().summary.rename_axis("covariate")
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")

    use_no_window()
    figures = {"coefficients": fitter.plot(), "baseline_mean": fitter.plot_baseline_mean()}
    for name, axes in figures.items():
        save_figure(axes, folder / f"{name}.png")
    return [f"{name}.csv" for name in tables] + [f"{name}.png" for name in figures]
