"""Recognises the common kinds of file that are not text, by their first bytes."""

import re

_SAVE = "Save the sheet as CSV in UTF-8, and name that file in a profile."
_EXPORT = "Export the table as CSV, and name that file in a profile."
_UNPACK = "Unpack it, and name the file that it holds."
_COPY = "Copy its contents into a plain text file."
_IMPORT = "If it is a PyPSA network, convert it with `ddnd import`. If not, export the table as CSV."
_ZIP, _OFFICE = rb"PK\x03\x04", rb"\xd0\xcf\x11\xe0"
_KINDS = (
    (_ZIP + rb".*opendocument\.spreadsheet", "an OpenDocument spreadsheet", _SAVE),
    (_ZIP + rb".*xl/workbook\.(xml|bin)", "an Excel workbook", _SAVE),
    (_ZIP + rb".*Index/Document\.iwa", "an Apple Numbers or Pages document", _SAVE),
    (_ZIP + rb".*(word/document\.xml|opendocument\.text)", "a word processor's document", _COPY),
    (_ZIP, "a ZIP archive", _UNPACK),
    (_OFFICE + b".*" + "WordDocument".encode("utf-16-le"), "a word processor's document", _COPY),
    (_OFFICE, "an Excel workbook", _SAVE),
    (rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "a compressed file", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar *\x00", "an archive", _UNPACK),
    (rb"%PDF-", "a PDF document", _COPY),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image", "Name a text file instead."),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB data file", "Save a case as .m with `savecase`, or a table as CSV."),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "a netCDF or HDF5 file", _IMPORT),
    (rb"PAR1\x15", "a Parquet file", _EXPORT),
    (rb"ARROW1\x00", "a Feather file", _EXPORT),
    (rb"SQLite format 3\x00", "an SQLite database", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
)
"""The first that matches counts, since a workbook is also a ZIP archive."""


def explain_binary(raw: bytes) -> str | None:
    """What the file is and what to do with it, if it is of one of these kinds."""
    for signature, kind, fix in _KINDS:
        if re.match(signature, raw, re.DOTALL):
            return f"this is {kind}, and ddnd needs plain text here. {fix}"
    return None
