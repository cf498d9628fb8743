"""Read the column of ids, and reduce other columns to one value for each subject."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns.text import merge_alike
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed


@dataclass(frozen=True)
class RowSubjects:
    """Which subject each row belongs to, as a position in ``ids``; -1 where the id is missing."""

    codes: Ints
    ids: pd.Index

    @classmethod
    def one_a_row(cls, ids: pd.Index) -> "RowSubjects":
        """Each row is a subject of its own."""
        return cls(np.arange(len(ids)), ids)

    def having(self, rows: Bools | Ints) -> Bools:
        """For each subject, whether it has one of these rows."""
        found = np.zeros(len(self.ids) + 1, dtype=bool)
        found[self.codes[rows]] = True
        return found[:-1]

    def ids_of(self, rows: Bools | Ints) -> pd.Index:
        """The ids that these rows belong to."""
        return self.ids[self.having(rows)]

    def latest(self, times: Floats) -> Floats:
        """Each subject's latest time, or NaN if none of its rows has one."""
        latest = np.full(len(self.ids) + 1, np.nan)
        np.fmax.at(latest, self.codes, times)
        return latest[:-1]

    def earliest(self, times: Floats) -> Floats:
        """Each subject's earliest time, or NaN if none of its rows has one."""
        return -self.latest(-times)


def read_ids(column: Column, faults: Faults) -> RowSubjects:
    """Number the subjects in order of first appearance."""
    codes, ids = column.codes, column.values
    if (codes < 0).any():
        faults.in_column(
            column.name,
            f"has no id in the rows labelled {listed(column.series.index[codes < 0])}",
            "Fill in the ids, and remove only rows that belong to no subject. If an id is the "
            "text 'NA', read the file with read_events, which keeps it.",
        )
    if not types.is_numeric_dtype(ids.dtype):
        if len(alike := report_two_spellings(column.name, ids, "id", faults)):
            faults.mark_inconsistent(alike)
        elif not "".join(map(str, ids.tolist())).isascii():
            merged, tidied = merge_alike(codes, ids)
            if len(tidied) < len(ids):
                codes, ids = merged, tidied
    return RowSubjects(codes, ids.rename(column.name))


def report_two_spellings(name: Hashable, values: pd.Index, noun: str, faults: Faults) -> pd.Index:
    """Report, and return, the distinct values that print alike, such as 1, 1.0 and "1"."""
    text = values.astype(str).str.strip()
    remedy = ".astype(str).str.strip()"
    if any(isinstance(value, float) and value.is_integer() for value in values.tolist()):
        text, remedy = text.str.removesuffix(".0"), f"{remedy}.str.removesuffix('.0')"
    alike = values[text.duplicated(keep=False)]
    if len(alike):
        faults.in_column(
            name,
            f"has {noun}s that differ only in type or spacing: "
            f"{listed(map(repr, sorted(alike.tolist(), key=lambda v: str(v).strip())))}",
            f"Spell each {noun} one way, as with {remedy}.",
        )
    return alike


def per_subject(values: Floats, subjects: RowSubjects) -> tuple[Floats, Bools]:
    """Each subject's value, from whichever of its rows have one; and the rows that disagree."""
    each = np.full(len(subjects.ids) + 1, np.nan)
    each[subjects.codes] = values
    if np.array_equal(each[subjects.codes], values):
        return each[:-1], np.zeros(len(values), dtype=bool)
    known = ~np.isnan(values)
    each[subjects.codes[known]] = values[known]
    same = np.isclose(each[subjects.codes], values, rtol=1e-12, atol=0)
    return each[:-1], known & ~same & (subjects.codes >= 0)


def one_per_subject(
    values: Floats, subjects: RowSubjects, column: Column, remedy: str, faults: Faults
) -> Floats:
    """Each subject's value, NaN if it has none. It is a fault if a subject has several.

    ``column`` is what the values were read from, and is quoted in the message.
    """
    each, disagree = per_subject(values, subjects)
    if disagree.any() and len(ids := faults.unexplained(subjects.ids_of(disagree))):
        rows = ~np.isnan(values) & (subjects.codes == subjects.ids.get_loc(ids[0]))
        held = column.series[rows].drop_duplicates()
        shown = listed(repr(v) if isinstance(v, str) else v for v in held)
        faults.in_column(
            column.name,
            "varies within a subject",
            f"For example, id {ids[0]} has {shown}. {remedy}",
            ids,
        )
    return each
