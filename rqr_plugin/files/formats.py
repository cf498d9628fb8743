"""Tell a file's format from its first bytes, and name the formats that cannot be read."""

import re
import zipfile
from pathlib import Path
from typing import NoReturn

from rqr_plugin.exceptions import DataError

_HEAD_SIZE = 512

_READABLE = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1|FEA1",
    "Arrow stream": rb"\xff{4}..\0\0",
    "R": rb"RD[XAB][23]\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    # Stata's older formats open with their number, their byte order and a 1.
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
}
_TEXT_START = rb"(?:\xef\xbb\xbf)?\s*"
_UNREADABLE = {
    "JSON": _TEXT_START + rb"(?:\{\s*[\"}]|\[\s*[\[{\"\]])",
    "HTML": _TEXT_START + rb"(?i:<!doctype html|<html|<table)",
    "XML": _TEXT_START + rb"(?:<\?xml|<[A-Za-z][\w:]*(?:>\s*<| xmlns))",
    "an old or protected Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a PDF document": rb"%PDF",
    "an RTF document": rb"\{\\rtf",
    "an SQLite database": rb"SQLite format 3",
    "a DuckDB database": rb".{8}DUCK",
    "an Access database": rb".{4}Standard (?:Jet|ACE) DB",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "HDF5": rb"\x89HDF",
    "ORC": rb"ORC[\0-\x08\x0a-\x1f]",
    "Avro": rb"Obj\x01",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a SAS catalogue of formats": rb"\0{12}\xc2\xea\x81\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "a tar archive": rb".{257}ustar",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "compressed with LZ4": rb"\x04\x22\x4d\x18",
}
# The member by which each format that is a zip archive is known.
_ZIPPED = {
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "content.xml": "an OpenDocument file, such as ods",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
}


def refuse_format(name: str) -> NoReturn:
    """Say what the file is, and what can be read."""
    raise DataError(
        f"The file is {name}, which cannot be read. Save the table as CSV, xlsx, Parquet or "
        "Feather, or as a data file of R, SAS, Stata or SPSS. It may be compressed with gzip, "
        "bzip2, xz or zip."
    )


def format_of(file: Path) -> str:
    """A key of the readable formats; or "xlsx", "por" or "text". Any other format is refused."""
    with file.open("rb") as handle:
        head = handle.read(_HEAD_SIZE)
    for name, signature in _READABLE.items():
        if re.match(signature, head, re.DOTALL):
            return _zip_format(file) if name == "zip" else name
    for name, signature in _UNREADABLE.items():
        if re.match(signature, head, re.DOTALL):
            refuse_format(name)
    return "por" if file.suffix.lower() == ".por" else "text"


def _zip_format(file: Path) -> str:
    try:
        with zipfile.ZipFile(file) as archive:
            members = set(archive.namelist())
    except zipfile.BadZipFile as error:
        raise DataError(
            f"The file cannot be read as xlsx or zip: {error}. Save or copy it again."
        ) from None
    for member in members & _ZIPPED.keys():
        refuse_format(_ZIPPED[member])
    return "xlsx" if "[Content_Types].xml" in members else "zip"
