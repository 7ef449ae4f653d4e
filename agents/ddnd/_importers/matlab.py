"""The literal tables of a MATLAB file. Nothing is run, so code that could change a table is refused."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

from ddnd._model import limits
from ddnd._model.errors import InputError, show
from ddnd._model.text import read_text

# A quote straight after a name or a bracket transposes; anywhere else it opens a string.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_NOISE = re.compile(rf"(?ms)^[ \t]*[%#]\{{[ \t]*$.*?(?:^[ \t]*[%#]\}}[ \t]*$|\Z)|{_STRING}|[%#][^\n]*|\.\.\.[^\n]*\n")
_CONTINUED = "\v"
"""Stands for the line end after `...`: white space that still counts as a line."""
_ASSIGNMENT = re.compile(r"(?s)([^=]*?)\s*=(?!=)\s*(.*)")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
_HARMLESS = re.compile(r"(?s)end|endfunction|return|define_constants|clc|(disp|fprintf|warning)\s*\(.*")


@dataclass(frozen=True, slots=True)
class Row:
    """A row of a table, whose columns count from 1 as in MATLAB."""

    path: Path
    line: int
    table: str
    position: int
    cells: list[str]

    def number(self, column: int, title: str, infinite: bool = False) -> float:
        if column > len(self.cells):
            raise self.fault(f"the row has {len(self.cells)} columns, and {title} is column {column}. Complete it.")
        cell = self.cells[column - 1]
        if not _NUMBER.fullmatch(cell):
            raise self.fault(f"{title} (column {column}) is {show(cell)}. Write a plain number.")
        value = float(cell.lower().replace("d", "e"))
        if abs(value) > limits.NUMBER and (isfinite(value) or not infinite):
            raise self.fault(f"{title} (column {column}) is {cell}. Keep it within {limits.NUMBER:g}.")
        return value

    def whole(self, column: int, title: str) -> int:
        if not (value := self.number(column, title)).is_integer():
            raise self.fault(f"{title} (column {column}) is {value:g}. Write a whole number.")
        return int(value)

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {self.table} row {self.position}: {message}")


def read_tables(path: Path, wanted: Collection[str]) -> dict[str, list[Row]]:
    """The wanted variables, or fields of the function's result. A number is a table of one cell."""
    tables: dict[str, list[Row]] = {}
    result = "mpc"
    for line, statement in _statements(path):
        if heading := re.match(r"function\b\s*\[?\s*(\w*)", statement):
            if tables:
                break  # A helper below the case; a call to it has been refused already.
            result = heading[1]
            continue
        if _HARMLESS.fullmatch(statement):
            continue
        assignment = _ASSIGNMENT.fullmatch(statement)
        if assignment is None or re.match(r"(if|for|while|switch|try)\b", statement):
            raise _code(path, line, statement, "could change the tables")
        target, value = assignment.groups()
        field = re.sub(rf"^{result}\s*\.\s*", "", target)
        if field in wanted and re.fullmatch(r"\[[^\[\]]*\]|[-+.\w]+", value):
            tables[field] = list(_rows(path, line + _lines(statement[: assignment.start(2)]), field, value))
        elif field in wanted and re.fullmatch(r"zeros\(\s*0\s*,\s*\d+\s*\)", value):
            tables[field] = []
        elif re.split(r"\W", field)[0] in wanted or (
            tables and field == target and result in re.findall(r"\w+", field)[:1]
        ):
            raise _code(path, line, statement, "rescales or changes the tables, so their numbers may not be MW")
    return tables


def _code(path: Path, line: int, statement: str, effect: str) -> InputError:
    return InputError(
        f"{path}, line {line}: the code {show(' '.join(statement.split()))} {effect}. "
        "The importer runs no code. In MATLAB or Octave, write plain tables with "
        "savecase('plain.m', loadcase('CASE')), and import that file."
    )


def _lines(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _blank(noise: re.Match[str]) -> str:
    """What stands in for a comment, a string or a continuation. Lines keep their numbers."""
    if noise[0].startswith("..."):
        return _CONTINUED
    return "''" if noise[0][0] in "'\"" else "\n" * noise[0].count("\n")


def _statements(path: Path) -> Iterator[tuple[int, str]]:
    """Each statement without comments and strings' contents, and the line on which it starts."""
    code = _NOISE.sub(_blank, read_text(path).replace("−", "-") + "\n")
    depth, start, line = 0, 0, 1
    for sign in re.finditer(r"[\[\](){};,\n]", code):
        depth += (sign[0] in "[({") - (sign[0] in "])}")
        if depth < 0:
            line += _lines(code[start : sign.start()])
            raise InputError(f"{path}, line {line}: {sign[0]!r} closes nothing. Check the brackets above it.")
        if depth == 0 and sign[0] in ";,\n":
            if statement := code[start : sign.start()].strip():
                yield line, statement
            line += _lines(code[start : sign.end()])
            start = sign.end()
    if depth:
        raise InputError(f"{path}, line {line}: a bracket is never closed. Close it, or fetch the whole file again.")


def _rows(path: Path, line: int, table: str, literal: str) -> Iterator[Row]:
    position = 0
    for text in literal.strip("[]").split("\n"):
        for row in text.split(";"):
            if cells := row.replace(",", " ").split():
                position += 1
                yield Row(path, line, table, position, cells)
        line += 1 + _lines(text)
