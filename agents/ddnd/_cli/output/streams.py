"""Writes to the standard streams: results go to standard output or a file, and all else to standard error."""

import json
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from ddnd._model.errors import InputError

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Escape control characters. Text may come from any client of the broker, and must not control the terminal."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def print_result(text: str = "") -> None:
    """Print a line of the result on standard output."""
    print(printable(text), flush=True)


def print_note(text: str) -> None:
    """Print a line on standard error. If that stream is closed, the run goes on."""
    with suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def print_json(data: object) -> None:
    try:
        text = json.dumps(data, allow_nan=False)
    except ValueError:  # A run that diverged has NaN or infinity. JSON has neither, so they become null.
        text = json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None))
    print(text, flush=True)


def write_output(text: str, path: Path | None, force: bool) -> None:
    """Write `text` as UTF-8 to `path`, or to standard output. A file with other contents needs `force`."""
    if path is None:
        sys.stdout.buffer.write(text.encode())
        return
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file, such as {path / 'scenario.yaml'}.")
    if path.is_file() and not force and path.read_bytes() != text.encode():
        raise InputError(f"{path}: the file exists. Choose another name, or add --force to replace it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode())


def is_terminal(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"
