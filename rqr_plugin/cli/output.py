"""The tables, figures and report that ``rqr fit --out`` writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.estimation.quantiles import default_range
from rqr_plugin.exceptions import DataError, Notice, warn
from rqr_plugin.files.writing import write_table
from rqr_plugin.report.page.request import read_request

# Empty unless the fit has time-varying covariates, or a terminal event.
_EXTRAS = ("time_varying_summary", "terminal_summary")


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


def _over_a_range(
    fitter: RecurrentQuantileFitter, lower: float | None, upper: float | None
) -> dict[str, pd.DataFrame | None]:
    """The tables that use a range of quantiles, or None for those that this fit cannot give."""
    asked = lower is not None or upper is not None
    lower, upper = default_range(fitter.coefficients_.index.to_numpy(), lower, upper)
    tables = dict.fromkeys(["average_effects", "comparison", "constancy"])
    if lower >= upper and not asked:
        return tables
    print(f"Average effects and constancy tests are over tau from {lower:g} to {upper:g}.")
    tables["average_effects"] = fitter.average_effects(lower, upper)
    if fitter.coefficients_.shape[1] > 1:
        if fitter.standard_errors_.notna().all():
            tested = fitter.constancy_test(lower, upper)
            tables["constancy"] = tested.summary.rename_axis("covariate")
        try:
            tables["comparison"] = fitter.compare_with_proportional(lower, upper)
        except DataError as error:
            warn(f"comparison.csv is not written. {error}")
    return tables


def write_results(
    fitter: RecurrentQuantileFitter,
    folder: Path,
    lower: float | None,
    upper: float | None,
    *,
    warned: Sequence[Notice] = (),
    report_args: Mapping[str, Any] | None = None,
) -> list[str]:
    """Write what the fit supports, and return the files' names.

    ``warned`` has the warnings from reading the data, for the report, and ``report_args`` the
    arguments of ``report`` other than the range.
    """
    request = read_request(fitter._model, lower, upper, **(report_args or {}))
    tables = {
        "summary": fitter.summary,
        "coefficients": fitter.coefficients_,
        "baseline_mean": fitter.baseline_mean_,
    }
    extras = {name: getattr(fitter, name) for name in _EXTRAS}
    for name, table in (extras | _over_a_range(fitter, lower, upper)).items():
        if table is not None and len(table):
            tables[name] = table
        elif (folder / f"{name}.csv").exists():
            warn(f"{folder / name}.csv is from an earlier run: this fit does not give that table.")
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")

    use_no_window()
    figures = {"coefficients": fitter.plot(), "baseline_mean": fitter.plot_baseline_mean()}
    for name, axes in figures.items():
        save_figure(axes, folder / f"{name}.png")

    # Last, since its checks are slow: an interrupted run leaves the other files complete.
    print("Checking the model's assumptions for report.html.", flush=True)
    report = fitter._write_report(folder / "report.html", request, warned)
    return [report.name, *(f"{name}.csv" for name in tables), *(f"{name}.png" for name in figures)]
