"""What commands write: results on standard output, all else on standard error, and the exit status."""

import json
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from ddnd._model.errors import InputError

BAD_INPUT, NO_SOLUTION, UNREACHABLE, INTERRUPTED = 2, 3, 4, 130
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Names and reasons may come from anyone on the broker, and must not steer the terminal."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def print_result(text: str = "") -> None:
    """A line of the result."""
    print(printable(text), flush=True)


def print_note(text: str) -> None:
    """A line about what is going on. A run does not fail because nobody reads these."""
    with suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def print_json(data: object) -> None:
    try:
        text = json.dumps(data, allow_nan=False)
    except ValueError:  # A run that diverged. JSON has no word for NaN or infinity.
        text = json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None))
    print(text, flush=True)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def write_output(text: str, path: Path | None, force: bool) -> None:
    """A file's text, as UTF-8. Without a path it goes to standard output."""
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
