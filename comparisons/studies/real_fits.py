"""Fit each real data set: does it converge, expect the events that it has, and follow their mean?

The model's mean is read against the nonparametric 95% interval at the 5th, 10th, ..., 95th
percentiles of the event times.
"""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.datasets import load_recur

from comparisons.support import real_data
from comparisons.support.common import options, record, repeat
from rqr_plugin import MeanCumulativeFitter, RecurrentQuantileFitter
from rqr_plugin.prediction.population import expected_events, population_mean
from rqr_plugin.report.summary import totals_note

RECUR = {
    "id_col": "ID",
    "start_col": "TIME0",
    "stop_col": "TIME1",
    "event_col": "CENSOR",
    "formula": "AGE + TREAT",
}
_MODEL_ONLY = ("formula", "strata", "time_varying")


def fits() -> list[tuple[str, dict[str, Any]]]:
    """Each data set with its arguments. readmission also has each of its two options alone."""
    found = [("load_recur", RECUR)]
    if real_data.FOLDER.is_dir():
        found += [(name, real_data.suited(name)) for name in real_data.FIT_ARGS]
        found += [
            ("readmission", real_data.FIT_ARGS["readmission"] | {option: value})
            for option, value in real_data.OPTIONS["readmission"].items()
        ]
    return found


def describe(_: int, name: str, fit_args: dict[str, Any]) -> dict[str, Any]:
    """One fit's row."""
    df = load_recur() if name == "load_recur" else real_data.load(name)
    model = RecurrentQuantileFitter(n_bootstrap=0).fit(df, **fit_args)._model
    follow_up = model.subjects.follow_up
    row = {
        "data": name,
        "options": ", ".join(
            k for k in ("strata", "time_varying", "terminal_col") if k in fit_args
        ),
        "baseline": model.settings.baseline,
        "subjects": follow_up.n,
        "converged": model.converged,
        "iterations": model.n_iter,
        "observed": follow_up.counts.sum(),
        "expected / observed": expected_events(model) / follow_up.counts.sum(),
        "link": np.nan if model.terminal is None else model.terminal.link,
    }
    # The nonparametric mean is itself biased if counts are placed at visits or end follow-up.
    if follow_up.event_since is None and not model.study.events_end_follow_up:
        columns = {key: value for key, value in fit_args.items() if key not in _MODEL_ONLY}
        observed = MeanCumulativeFitter().fit(df, **columns)
        events = np.repeat(follow_up.times[follow_up.event_time], follow_up.event_count)
        times = np.quantile(events, np.arange(1, 20) / 20, method="lower")
        mean, (lower, upper) = (
            population_mean(model, times),
            observed.confidence_interval_.asof(times).T.to_numpy(),
        )
        row["times inside, of 19"] = np.sum((lower <= mean) & (mean <= upper))
        row["model / nonparametric at the last"] = mean[-1] / observed.predict(times[-1])
    return row | {"note": totals_note(model)}


def main(argv: list[str] | None = None) -> None:
    """Write real-fits.csv."""
    args = options(__doc__, argv)
    if not real_data.FOLDER.is_dir():
        print("The real data are absent, so only lifelines' own set is fitted: see real_data.py.")
    chosen = fits()[: 1 if args.quick else None]
    rows = [repeat(args, 1, describe, *each)[0] for each in chosen]
    table = pd.DataFrame(rows)
    table["note"] = table.pop("note")
    record(args, "real-fits", {"": table}, {"n_bootstrap": 0})


if __name__ == "__main__":
    main()
