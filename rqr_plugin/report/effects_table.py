"""Absolute effects as a table, and the words that go with it."""

import numpy as np
import pandas as pd

from rqr_plugin.inference.intervals import standard_errors
from rqr_plugin.prediction.effects import AbsoluteEffects, Comparison
from rqr_plugin.report.comparison_table import comparison_table

CAUSAL = "A difference is causal only if the study's design makes it so."


def _table(found: Comparison, index: pd.Index, alpha: float) -> pd.DataFrame:
    reference, compared = found.replicates.transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        # A replicate that expects no events at all has no ratio.
        log_ratios = pd.DataFrame(np.log(compared / reference)).replace([np.inf, -np.inf], np.nan)
    errors = (standard_errors(compared - reference), log_ratios.std().to_numpy())
    return comparison_table(found.estimate[0], found.estimate[1], *errors, index, alpha)


def effects_table(found: AbsoluteEffects, alpha: float) -> pd.DataFrame:
    """The table that ``RecurrentQuantileFitter.absolute_effects`` returns."""
    table = _table(found.events, found.index, alpha)
    if found.survival is not None:
        for name, column in _table(found.survival, found.index, alpha).items():
            if name == "se(difference)":
                table["se(survival difference)"] = column
            elif not str(name).startswith("ratio"):
                table[f"survival {name}"] = column
    table["expected / observed"] = found.expected_over_observed
    reference, compared = (f"{found.covariate} = {value}" for value in found.values)
    window = "by time" if found.since is None else f"from time {found.since:g} to"
    table.attrs["note"] = (
        f"Expected {counted_events(found)} {window} {found.time:g} with {compared}, compared with "
        f"{reference}. {CAUSAL}"
    )
    return table


def counted_events(found: AbsoluteEffects) -> str:
    """'events', with any condition under which they are counted."""
    conditions = ["nobody died"] * found.if_alive + ["always at risk"] * found.ignores_time_off
    return "events" + f" (as if {', and '.join(conditions)})" * bool(conditions)
