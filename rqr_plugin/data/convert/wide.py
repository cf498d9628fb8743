"""What goes wrong in a table that has a column for each of a subject's events."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns.values import RowSubjects, factorize
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed, warn


class WideFaults(Faults):
    """Faults in which the time columns count as one, since a filler in them has one cause."""

    def __init__(self, time_cols: Sequence[Hashable]) -> None:
        super().__init__()
        self._openings = {f"Column {name!r} ": name for name in time_cols}
        self._shared: dict[tuple[str, str], dict[Hashable, pd.Index]] = {}

    def add(self, problem: str, remedy: str, ids: pd.Index | None = None) -> None:
        """Record a fault, or hold it back in case other time columns have it too."""
        opening = next((text for text in self._openings if problem.startswith(text)), None)
        if opening is None or ids is None or not len(ids):
            super().add(problem, remedy, ids)
        else:
            found = self._shared.setdefault((problem.removeprefix(opening), remedy), {})
            found[self._openings[opening]] = ids

    def raise_if_any(self) -> None:
        """Raise one `DataError` with every fault."""
        for (problem, remedy), found in self._shared.items():
            (name, *others), (ids, *more) = found, found.values()
            if others:
                problem += f", like {listed(map(repr, others))}"
                remedy = (
                    "If a filler such as -99 stands for no event, leave those cells empty, as with "
                    f".replace(-99, numpy.nan). Otherwise: {remedy}"
                )
            super().add(f"Column {name!r} {problem}", remedy, ids.append(more))
        super().raise_if_any()


def check_wide(
    times: Floats,
    ends: Floats | None,
    names: Sequence[Hashable],
    owners: RowSubjects,
    id_col: Hashable,
    faults: Faults,
) -> None:
    """Refuse, or warn of, cells that may not be the times of events.

    ``ends`` is None if status columns say which cells are.
    """
    faults.add(
        f"Column {id_col!r} is repeated",
        "With several time columns, give each subject one row.",
        owners.ids[np.bincount(owners.codes) > 1],
    )
    columns = f"Columns {listed(map(repr, names))}"
    faults.add(
        f"{columns} have 0 after a subject's first event time",
        "If 0 means no event, leave those cells empty, as with .replace(0, numpy.nan) on those "
        "columns.",
        owners.of((times[:, 1:] == 0).any(axis=1)),
    )
    if ends is not None:
        closing = np.sum(times == ends[owners.codes, None], axis=1)
        if np.mean(closing > 0) > 0.5 and np.mean(closing > 1) > 0.1:
            faults.add(
                f"{columns} are filled up with the end of follow-up, which would count as events",
                "List the columns that say which times are events in event_col, or leave the "
                "other cells empty.",
                owners.of(closing > 1),
            )
    steps = np.diff(times, axis=1)
    if not faults and np.sum(steps < 0) > max(2, 0.2 * np.sum(~np.isnan(steps))):
        warn(
            f"The times in {listed(map(repr, names))} often fall from one column to the next. If "
            "they are waits between events, add them up first, with .cumsum(axis=1)."
        )


def warn_of_unlisted(rest: pd.DataFrame, names: Sequence[Hashable]) -> None:
    """Warn of columns that are numbered like the time columns, and were not listed with them."""
    stems = {re.sub(r"\d+", "#", str(name)) for name in names}
    unlisted = [
        name
        for name, column in rest.items()
        if {re.sub(r"\d+", "#", str(name))} == stems and len(factorize(column)[1])
    ]
    if unlisted:
        warn(
            f"time_col does not list {listed(map(repr, unlisted))}. If they hold event times too, "
            "those events are lost: add them."
        )
