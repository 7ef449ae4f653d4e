"""A MATLAB file cut into statements, without its comments and the contents of its strings."""

import re
from collections.abc import Iterator
from pathlib import Path

from ddnd._files.encoding import read_text
from ddnd._model.errors import InputError

# A quote straight after a name or a bracket transposes; anywhere else it opens a string.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_BLOCK_START, _BLOCK_END = r"^[ \t]*[%#]\{[ \t]*$", r"^[ \t]*[%#]\}[ \t]*$"
_NOT_CODE = re.compile(rf"(?ms){_BLOCK_START}(?P<block>.*?)(?:{_BLOCK_END}|\Z)|{_STRING}|[%#][^\n]*|\.\.\.[^\n]*\n")
_CONTINUED = "\v"
"""Replaces the line end after `...`. It is white space, but still counts as a line."""


def read_statements(path: Path) -> Iterator[tuple[int, str]]:
    """Each statement, and the line on which it starts."""
    code = _code(path)
    depth, start, line = 0, 0, 1
    for sign in re.finditer(r"[\[\](){};,\n]", code):
        depth += (sign[0] in "[({") - (sign[0] in "])}")
        if depth < 0:
            line += count_lines(code[start : sign.start()])
            raise InputError(f"{path}, line {line}: {sign[0]!r} closes nothing. Check the brackets above it.")
        if depth == 0 and sign[0] in ";,\n":
            if statement := code[start : sign.start()].strip():
                yield line, statement
            line += count_lines(code[start : sign.end()])
            start = sign.end()
    if depth:
        raise InputError(f"{path}, line {line}: a bracket is never closed. Close it, or fetch the whole file again.")


def split_rows(line: int, table: str) -> Iterator[tuple[int, str]]:
    """Each row of a table in brackets that starts on the given line, and the row's own line."""
    for text in table.strip("[]").split("\n"):
        for row in text.split(";"):
            if row.replace(",", " ").strip():
                yield line, row
        line += 1 + count_lines(text)


def count_lines(code: str) -> int:
    return code.count("\n") + code.count(_CONTINUED)


def _code(path: Path) -> str:
    """The file's text with its comments, strings and continuations blanked. Lines keep their numbers."""
    text = read_text(path).replace("−", "-") + "\n"

    def blank(found: re.Match[str]) -> str:
        if found["block"] and re.search(_BLOCK_START, found["block"], re.MULTILINE):
            line = count_lines(text[: found.start()]) + 1
            raise InputError(f"{path}, line {line}: this block comment holds another. Remove the inner %{{ and %}}.")
        if found[0].startswith("..."):
            return _CONTINUED
        return "''" if found[0][0] in "'\"" else "\n" * found[0].count("\n")

    return _NOT_CODE.sub(blank, text)
