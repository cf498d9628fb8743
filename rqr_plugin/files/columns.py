"""Give each column of cells one type. Only text is interpreted: a number or a date stays one."""

import datetime
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Ints
from rqr_plugin.data.columns.text import EMPTY, SPECIAL_MISSING
from rqr_plugin.data.time import dates
from rqr_plugin.exceptions import DataError, listed, subjects_named, warn
from rqr_plugin.files.values import as_numbers, parse_dates, parse_numbers
from rqr_plugin.files.workbooks import UNCALCULATED


@dataclass(frozen=True)
class _Cells:
    """A column's distinct ``values``, and each row's position among them; -1 if missing."""

    codes: Ints
    values: pd.Series

    def holding(self, kind: type | tuple[type, ...]) -> pd.Series:
        return self.values.loc[[isinstance(value, kind) for value in self.values.tolist()]]

    def share(self, values: pd.Index) -> float:
        """The share of the rows with a value that have one of these."""
        return np.isin(self.codes, values).sum() / max(np.sum(self.codes >= 0), 1)


def convert(
    cells: pd.DataFrame,
    id_col: str,
    needed: Collection[str],
    dayfirst: bool | None,
    decimal: str | None,
    separator: str,
) -> pd.DataFrame:
    """The table with a dtype for each column. Only faults in the columns ``needed`` are raised."""
    columns = {}
    for name, column in cells.items():
        missing = column.isin(EMPTY) | _uncalculated(column, name in needed)
        # Among ids that are text, "NA" is one more. Among numbers it is missing.
        if name == id_col:
            present = column[~missing].drop_duplicates().map(str).astype(object)
            if len(as_numbers(present, ".")) < len(present):
                missing = column.isin(["", "."])
        codes, values = pd.factorize(np.where(missing, None, column.to_numpy(dtype=object)))
        columns[name] = _Cells(codes, pd.Series(values, dtype=object))

    text, dated = {}, {}
    for name, column in columns.items():
        if name != id_col:
            own = column.holding(str)
            written = own.loc[[bool(dates.DATE.fullmatch(value)) for value in own.tolist()]]
            if column.share(written.index.union(column.holding(datetime.date).index)) > 0.5:
                dated[name] = written
            else:
                text[name] = own.loc[[not SPECIAL_MISSING.fullmatch(v) for v in own.tolist()]]
    numbers, days = parse_numbers(text, decimal, separator), parse_dates(dated, dayfirst)
    offsets = {name: columns[name].values.map(dates.utc_offset) for name in dated}
    # Only a zone other than UTC bears on which day a time is in.
    zoned = any((each.abs() > 0).any() for each in offsets.values())

    table = {}
    for name, column in columns.items():
        if name == id_col:
            values = _ids(column.values)
        elif name in dated:
            values = _dates(column, days.get(name))
            if name in needed and values.dtype == object:
                _refuse_dates(cells, name, column, values, id_col)
            if zoned and values.dtype != object:
                values = _in_own_zones(values, offsets[name])
        else:
            values = _numbers_or_labels(column, text[name], numbers[name])
        table[name] = values.reindex(column.codes).to_numpy()
    return pd.DataFrame(table, cells.index)


def _uncalculated(column: pd.Series, needed: bool) -> pd.Series:
    rows = column == UNCALCULATED
    if rows.any():
        message = (
            f"Column {column.name!r} has formulas with no stored value, in rows "
            f"{listed(column.index[rows])}. Open the workbook in a spreadsheet program and save "
            "it again, which calculates them."
        )
        if needed:
            raise DataError(message)
        warn(f"{message} Until then they are missing.", UserWarning)
    return rows


def _ids(values: pd.Series) -> pd.Series:
    ids = pd.Series([str(value) for value in values.tolist()], dtype=object)
    # A program that holds ids as floats writes 7 as 7.0.
    if ids.str.fullmatch(r"(?:0|[1-9]\d{0,14})\.0").all():
        ids = ids.str.removesuffix(".0")
    return ids.astype(np.int64) if ids.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else ids


def _dates(column: _Cells, written: pd.Series | None) -> pd.Series:
    """The values as dates. Any that are not dates stay as they were, in a column of objects."""
    read = pd.Series(pd.NaT, column.values.index, dtype="datetime64[ns]")
    typed = column.holding(datetime.date)
    for part in (written, dates.from_objects(typed) if len(typed) else None):
        if part is not None:
            read.loc[part.index] = part
    missing = np.array([bool(SPECIAL_MISSING.fullmatch(str(v))) for v in column.values.tolist()])
    odd = read.isna() & ~missing
    return read.astype(object).mask(odd, column.values) if odd.any() else read


def _in_own_zones(instants: pd.Series, offsets: pd.Series) -> pd.Series:
    """Dates in UTC, each with the offset that it was written with, if it had one."""
    if offsets.isna().all():
        return instants
    zones = {o: datetime.timezone(datetime.timedelta(microseconds=o)) for o in offsets.dropna()}
    return pd.Series(
        [
            date.tz_localize("UTC").tz_convert(zones[offset]) if offset in zones else date
            for date, offset in zip(instants, offsets, strict=True)
        ]
    )


def _refuse_dates(
    cells: pd.DataFrame, name: str, column: _Cells, read: pd.Series, id_col: str
) -> None:
    odd = read.index[
        [value is not pd.NaT and not isinstance(value, pd.Timestamp) for value in read]
    ]
    rows = np.isin(column.codes, odd)
    where = f"row{'s' * bool(rows.sum() > 1)} {listed(cells.index[rows])}"
    if id_col in cells.columns:
        where = f"{subjects_named(pd.Index(cells[id_col][rows].unique()))}; {where}"
    shown = listed(str(value).removesuffix(" 00:00:00") for value in read[odd])
    raise DataError(
        f"In column {name!r}, {shown} is not a date that can be used ({where}). {dates.REMEDY} If "
        "day and month are the other way round, say so (--day-first, --month-first)."
    )


def _numbers_or_labels(column: _Cells, text: pd.Series, numbers: pd.Series) -> pd.Series:
    values = column.values
    typed = values.drop(column.holding(str).index)
    if len(numbers) == len(text) and len(text) + len(typed):
        # What is left is special missing values, such as Stata's .a.
        if not len(typed):
            return numbers.reindex(values.index)
        return pd.concat([typed, numbers.astype(object)]).infer_objects().reindex(values.index)
    # Labels stay as they are written. A number among them is rewritten with a decimal point, since
    # whoever reads the frame cannot know which mark the file used.
    plain = pd.to_numeric(text[numbers.index], errors="coerce") == numbers
    respelt = {**typed, **numbers[~plain]}
    return pd.Series([str(respelt.get(k, value)) for k, value in values.items()], dtype=object)
