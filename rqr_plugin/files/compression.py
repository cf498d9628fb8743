"""Unpack a compressed file, up to a limit on its size."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rqr_plugin.exceptions import DataError, counted, listed
from rqr_plugin.limits import MAX_UNPACKED_BYTES

_OPENERS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
COMPRESSED = (*_OPENERS, "zip")
# What may come with the table in a zip archive.
_NOTES = re.compile(r"(?i)readme.*|licen[cs]e.*|.*\.(?:md|pdf|docx?|html?|sas7bcat)")
_CHUNK = 2**22


def check_unpacked_size(size: int) -> None:
    """Refuse a file that unpacks to more bytes than the limit."""
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"The file unpacks to more than {MAX_UNPACKED_BYTES // 10**6:,} MB, the limit. Save "
            "only the columns that you need, or unpack it yourself and read that."
        )


@contextmanager
def unpacked(file: Path, kind: str) -> Iterator[Path]:
    """A temporary file with the content of one that is compressed in this way."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            with ExitStack() as stack:
                if kind == "zip":
                    archive = stack.enter_context(zipfile.ZipFile(file))
                    member = _only_table(archive)
                    check_unpacked_size(member.file_size)
                    name, source = member.filename, stack.enter_context(archive.open(member))
                else:
                    name, source = file.stem, stack.enter_context(_OPENERS[kind](file))
                # Only an SPSS portable file is known by its name.
                target = Path(folder) / ("table.por" if name.lower().endswith(".por") else "table")
                copy = stack.enter_context(target.open("wb"))
                while chunk := source.read(_CHUNK):
                    check_unpacked_size(copy.tell() + len(chunk))
                    copy.write(chunk)
        except (
            OSError,
            EOFError,
            RuntimeError,
            zlib.error,
            lzma.LZMAError,
            zipfile.BadZipFile,
        ) as error:
            raise DataError(
                f"The file cannot be unpacked as {kind}: {error}. Copy it again, or unpack it "
                "yourself."
            ) from None
        yield target


def _only_table(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    # macOS adds hidden files of its own.
    members = [m for m in archive.infolist() if not m.is_dir() and Path(m.filename).name[0] != "."]
    tables = [m for m in members if not _NOTES.fullmatch(Path(m.filename).name)] or members
    if len(tables) != 1:
        names = f": {listed(repr(member.filename) for member in tables)}" * bool(tables)
        raise DataError(
            f"The zip archive holds {counted(len(tables), 'file')}{names}. Unpack it and name the "
            "table, or zip that one alone."
        )
    return tables[0]
