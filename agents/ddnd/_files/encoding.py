"""Reads a user's file as text, in whichever common encoding it was saved."""

import codecs
import re
from pathlib import Path

from ddnd._files.binary_files import explain_binary
from ddnd._model import limits
from ddnd._model.errors import InputError

# UTF-32's byte order marks come first, because one of them starts with one of UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_COMMENT = re.compile("[#%].*")
_NON_WESTERN = re.compile("[^\x00-\x7f\udca0]{4,}")
"""Western text never has this many accented letters in a row, so such a run means an unknown code page."""


def read_text(path: Path) -> str:
    """A file's text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None
    if explanation := explain_binary(raw):
        raise InputError(f"{path}: {explanation}")
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"{path}: the file is too large. Keep it within {limits.FILE_BYTES // 2**20} MiB.")
    try:
        text = _decode(raw)
    except UnicodeDecodeError:
        raise InputError(f"{path}: this is not text in a known encoding. Save it as plain text in UTF-8.") from None
    # Concatenated files have byte order marks in the middle, and DOS programs end a file with Ctrl-Z.
    text = (
        text.replace("\ufeff", "").rstrip("\x1a\x00").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, line {line}: this is not plain text ({control[0]!r}). Save it as text in UTF-8.")
    return text


def _decode(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    start = raw[:400]
    for zeros, encoding in (start[1::2], "utf-16-le"), (start[::2], "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2:  # Mostly ASCII in UTF-16, with no mark.
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Fall back to Windows-1252 byte by byte, because an old editor may have added it to a UTF-8 file.
        text = raw.decode("utf-8", "surrogateescape")
        for word in _NON_WESTERN.finditer(_COMMENT.sub("", text)):
            if word[0].translate(_WINDOWS_1252) != word[0]:
                raise
        return text.translate(_WINDOWS_1252)
