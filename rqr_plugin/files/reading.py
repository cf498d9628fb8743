"""Read a table of events from a file, in whichever format it is."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from rqr_plugin.exceptions import DataError, listed, nearest
from rqr_plugin.files.arrow import read_arrow
from rqr_plugin.files.cells import decode, text_cells
from rqr_plugin.files.columns import convert
from rqr_plugin.files.compression import COMPRESSED, unpacked
from rqr_plugin.files.formats import format_of, refuse_format
from rqr_plugin.files.header import name_key, respell, table_under_header, top_rows
from rqr_plugin.files.r_data import read_r_frames
from rqr_plugin.files.sas_spss_stata import PROGRAMS, read_sas_spss_stata
from rqr_plugin.files.value_labels import Labels, with_labels
from rqr_plugin.files.workbooks import workbook_cells

_USUAL = ["id", "start", "stop", "event"]
# Such as an R file, which is compressed, in a zip archive.
_MOST_LAYERS = 2


def read_events(
    path: str | os.PathLike[str],
    *,
    id_col: str = "id",
    columns: Iterable[str] = (),
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a text, xlsx, Parquet, Feather, R, SAS, Stata or SPSS file as people save it.

    The format, encoding, separator, header row, decimal mark and order of dates are read from
    the file. Where it leaves one open, the error names the argument that settles it.

    Parameters
    ----------
    path : str or path-like
        A local file. It may be compressed with gzip, bzip2 or xz, or be the one table in a zip
        archive, and then unpack to at most 500 MB.
    id_col : str, default "id"
        The column of ids, in which ``007`` and ``NA`` stay text.
    columns : list of str, optional
        Names that you will use. A header that differs from one of them, or from ``id``,
        ``start``, ``stop`` or ``event``, only in case or spacing gets that spelling.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of the file's text, such as ``"cp1250"``.
    sheet : str, optional
        The sheet of a workbook, or the data frame of an R file that has several.

    Returns
    -------
    pandas.DataFrame
        The table, unchecked: ``fit`` checks it. For text and workbooks, the index is the row's
        number in the file. A column with a label for every value holds those labels, as
        categories; as an event or a time it is still read by its numbers, but for the labels
        yes and no.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from rqr_plugin import read_events
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "events.csv")
    ...     _ = path.write_text("ID;Start;Stop;Event\\n7;0;1,5;1\\n", encoding="utf-8")
    ...     read_events(path).to_dict("records")
    [{'id': 7, 'start': 0, 'stop': 1.5, 'event': 1}]
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ","; got {decimal!r}.')
    given = file = Path(path).expanduser()
    names = [*_USUAL, *([columns] if isinstance(columns, str) else columns), id_col]
    wanted = {name_key(name): name for name in names}

    with ExitStack() as temporary_files:
        kind = format_of(file)
        for _ in range(_MOST_LAYERS):
            if kind in COMPRESSED:
                file = temporary_files.enter_context(unpacked(file, kind))
                kind = format_of(file)
        if kind in COMPRESSED:
            refuse_format(f"compressed more than {_MOST_LAYERS} times over")

        if kind == "text":
            cells, separator = text_cells(decode(file.read_bytes(), encoding))
        elif kind == "xlsx":
            sheets, separator = workbook_cells(file), ","
            filled = {name: top_rows(c).to_numpy().ravel() for name, c in sheets.items() if c.size}
            cells = sheets[_choose(list(sheets), filled, sheet, id_col, "workbook", "sheet")]
        else:
            table, labels = _typed_table(file, kind, given, encoding, sheet, id_col)
            table = table.set_axis(respell(list(table.columns), wanted), axis=1)
            return table if labels is None else with_labels(table, labels, id_col)
    table = table_under_header(cells, wanted, id_col)
    return convert(table, id_col, set(wanted.values()), dayfirst, decimal, separator)


def _typed_table(
    file: Path, kind: str, given: Path, encoding: str | None, sheet: str | None, id_col: str
) -> tuple[pd.DataFrame, list[Labels] | None]:
    """A table whose columns have types in the file, with its value labels if it can have any."""
    if kind in PROGRAMS:
        return read_sas_spss_stata(file, kind, encoding, given)
    if kind == "R":
        frames = read_r_frames(file, encoding)
        headers = {name: list(map(name_key, df.columns)) for name, (df, _) in frames.items()}
        return frames[_choose(list(frames), headers, sheet, id_col, "file", "data frame")]
    return read_arrow(file, kind), None


def _choose(
    names: list[str],
    headers: Mapping[str, Any],
    asked: str | None,
    id_col: str,
    holder: str,
    part: str,
) -> str:
    """The table that was ``asked`` for, or else the only one whose ``headers`` have the id."""
    if asked is not None:
        if asked not in names:
            raise DataError(f"The {holder} has no {part} {asked!r}. {nearest(asked, names)}")
        return asked
    with_ids = [name for name, cells in headers.items() if name_key(id_col) in cells]
    likely = with_ids or list(headers) or names[:1]
    if len(likely) > 1:
        raise DataError(
            f"The {holder} has the {part}s {listed(map(repr, likely))}. "
            "Name one: sheet=... (--sheet)."
        )
    return likely[0]
