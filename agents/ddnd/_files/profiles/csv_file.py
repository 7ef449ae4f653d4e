"""Reads a CSV file as people and programs save it, and finds the separator, the header and a column's rows."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby, islice, pairwise
from pathlib import Path

from ddnd._files.encoding import read_text
from ddnd._files.profiles.cells import any_time, fitting_marks
from ddnd._model.errors import InputError, hint, listing, quoted
from ddnd._model.fields import normalised_text

_TOP = 200
"""The rows in which the separator and the header are looked for."""
_GAP = re.compile(r"|[-–—?.]+|n\.? ?/?[ae]\.?|nan|null|none|missing|#.*", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"\n]*"')
_UNIT = re.compile(r"[(\[].*[)\]]|[kMG]?Wh?|p\.?u\.?|%")


@dataclass(frozen=True, slots=True)
class CsvRow:
    number: int
    """The line of the file, counted from 1."""
    cells: tuple[str, ...]
    """Empty cells at the end of the row are left out."""

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True, slots=True)
class Column:
    """One column, with the whole rows of data that it is part of."""

    path: Path
    separator: str
    header: Sequence[CsvRow]
    rows: Sequence[CsvRow]
    index: int

    def titles(self, index: int) -> list[str]:
        """The cells of the header above any column."""
        return [row.cell(index) for row in self.header]

    def error(self, row: CsvRow, message: str, index: int | None = None) -> InputError:
        """An error at one cell, by default this column's."""
        index = self.index if index is None else index
        title = _title(self.header, index)
        return InputError(f"{self.path}, row {row.number}, column {quoted(title) if title else index + 1}: {message}")


def is_gap(cell: str) -> bool:
    """Whether the cell is empty, or holds one of the usual signs for a missing value."""
    return _GAP.fullmatch(cell) is not None


class CsvFile:
    def __init__(self, path: Path, separator: str | None) -> None:
        self._path = path
        text = read_text(path)
        declared = re.match(r'"?sep=(.)"?[,;]*\n', text)  # Excel's own first line
        if declared:
            text = "\n" + text[declared.end() :]
        self._separator = separator or (declared[1] if declared else _find_separator(text))
        try:
            self._rows = _split(text, self._separator)
        except csv.Error as error:
            raise InputError(f"{path}: this is not CSV ({error}). Look for a quote that is not closed.") from None

    def column(self, names: Sequence[str]) -> Column:
        """The one column that has all of these names above it."""
        found = self._find(names) or (self._find(names[0].split("/")) if len(names) == 1 else None)
        if found:
            return found
        top = [row for row in self._rows[:_TOP] if row.cells]
        if not top:
            raise InputError(f"{self._path}: the file is empty. Give it a header row and one row a period.")
        header = _likely_header(top)
        titles = [_title(header, index) for index in range(max(len(row.cells) for row in header))]
        wanted = "/".join(names)
        raise InputError(f"{self._path} has no column {quoted(wanted)}. {hint(wanted, filter(None, titles))}")

    def _find(self, names: Sequence[str]) -> Column | None:
        names = [_clean(name) for name in names]
        start = self._first_data_row(names[0])
        if start is None:
            return None
        header = _without_titles([row for row in self._rows[:start] if row.cells])
        indices = _matches(header, names, exact=True) or _matches(header, names, exact=False)
        if not indices:
            return None
        if len(indices) > 1:
            titles = dict.fromkeys(_title(header, index) for index in indices)
            advice = f"Write one of: {listing(titles)}." if len(titles) > 1 else "Rename all but one."
            raise InputError(f"{self._path}: {len(indices)} columns are called {quoted('/'.join(names))}. {advice}")
        rows = self._rows[header[-1].number :]
        lone = max(len(row.cells) for row in header) == 1
        # With one column, an empty row may be a missing value, unless the whole file is double-spaced.
        if not lone or not any(row.cells for row in rows[::2]):
            rows = [row for row in rows if row.cells]
        while rows and not rows[-1].cells:
            rows.pop()
        if rows and all(header[-1].cells) and len(header[-1].cells) >= len(rows[0].cells):
            header = _without_metadata(header)  # Its last row names every column.
        return Column(self._path, self._separator, header, rows, indices[0])

    def _first_data_row(self, name: str) -> int | None:
        """The index of the first row below the row with this name and any further rows of names or units."""
        top = [row for row in self._rows[:_TOP] if row.cells]
        for position, row in enumerate(top):
            if name.casefold() in (cell.casefold() for cell in row.cells):
                below = top[position + 1 :]
                for next_row, after in zip(below, [*below[1:], None], strict=False):
                    if not _is_heading(next_row, after):
                        return next_row.number - 1
                return top[-1].number
            if _is_value(name) and len(row.cells) > 1 and all(map(_is_value, row.cells)):
                break  # Further down, this number would be data.
        return None


def _clean(cell: str) -> str:
    if cell.isascii():
        return " ".join(cell.split())
    return " ".join(normalised_text(cell).replace("\u200b", "").split())


def _split(text: str, separator: str, most: int | None = None) -> list[CsvRow]:
    """One row for each line of the file, so that a row's position gives its line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[CsvRow] = []
    for record in islice(reader, most):
        cells = [_clean(cell) for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        rows += [CsvRow(number, ()) for number in range(len(rows) + 1, reader.line_num)]
        rows.append(CsvRow(reader.line_num, tuple(cells)))
    return rows


def _find_separator(text: str) -> str:
    """The comma comes last, since in a file with another separator it is the decimal mark."""
    sample = _QUOTED.sub(lambda quoted: re.sub(r"[\t;|]", " ", quoted[0]), text[:1_000_000])
    tables = {}
    for separator in "\t;|,":
        with suppress(csv.Error):
            tables[separator] = [row for row in _split(sample, separator, _TOP) if row.cells]
    for separator, rows in tables.items():
        split = [row for row in rows if len(row.cells) > 1]
        if separator == ",":
            # A lone column of decimal commas: only its values are split, and not its header.
            lone = rows and len(rows[0].cells) == 1 and all(all(map(str.isdigit, row.cells[1:])) for row in split)
            if split and not lone:
                return separator
        elif len(split) > 1 and (values := _count_values(split)):
            # It may split only a title, while another one splits the data.
            whole = {row.number for row in rows} - {row.number for row in split}
            rivals = ([row for row in other if row.number in whole] for other in tables.values())
            if values >= max(map(_count_values, rivals)):
                return separator
    return ";" if '"' not in sample and "," in sample else ","


def _count_values(rows: Sequence[CsvRow]) -> int:
    return sum(_is_value(cell) for row in rows if len(row.cells) > 1 for cell in row.cells)


def _is_value(cell: str) -> bool:
    return bool(fitting_marks(cell) or any_time(cell))


def _is_heading(row: CsvRow, after: CsvRow | None) -> bool:
    """A doubtful row counts as data: a bad value is then reported, where a skipped row would shift the profile."""
    first = row.cells[0]
    if after and any_time(after.cells[0]) and first.replace(" ", "").replace("_", "").isalpha() and not is_gap(first):
        return not is_gap(row.cells[-1])  # A word above the times, though the other names may be numbers.
    filled = [cell for cell in row.cells if cell]
    if any(map(_is_value, filled)):
        return False
    if after and any_time(after.cells[0]) and not first:
        return True  # It has no time, so it is no period.
    if all(map(is_gap, filled)):
        return False
    if all(_UNIT.fullmatch(cell) for cell in filled):
        return True
    return len(filled) > 1 and not any(cell[0].isdigit() for cell in filled)


def _without_titles(header: list[CsvRow]) -> list[CsvRow]:
    """Leave out what stands above the header: single cells, and rows that an empty one sets apart."""
    while len(header) > 1:
        top, below = header[:2]
        alone = len(top.cells) == 1 and not _UNIT.fullmatch(below.cells[0])
        apart = top.number + 1 < below.number and len(top.cells) < len(below.cells)
        if not (alone or apart):
            break
        header = header[1:]
    return header


def _without_metadata(header: list[CsvRow]) -> list[CsvRow]:
    """Leave out rows such as a site's location. Unlike a row of names, they have numbers and another width."""
    for position in reversed(range(len(header) - 1)):
        row = header[position]
        if abs(len(row.cells) - len(header[-1].cells)) > 1 and any(map(_is_value, row.cells)):
            return header[position + 1 :]
    return header


def _likely_header(top: Sequence[CsvRow]) -> list[CsvRow]:
    """The rows of words above the longest run of data, for a file in which no name is known."""
    runs = [list(rows) for _, rows in groupby(top, key=lambda row: any(map(_is_value, row.cells)))]
    pairs = [(words, data) for words, data in pairwise(runs) if any(map(_is_value, data[0].cells))]
    if not pairs:
        return _without_titles(list(top[:20])) if not any(map(_is_value, top[0].cells)) else [top[0]]
    return _without_titles(max(pairs, key=lambda pair: sum(len(row.cells) for row in pair[1]))[0])


def _names(header: Sequence[CsvRow], index: int) -> list[str]:
    """The names above a column. In an upper row, a merged cell reaches over the empty ones on its right."""
    names = []
    for row in header:
        merged = row is not header[-1] and not row.cell(index) and header[-1].cell(index)
        names.append(next(filter(None, reversed(row.cells[1:index])), "") if merged else row.cell(index))
    return [name for name in names if name]


def _title(header: Sequence[CsvRow], index: int) -> str:
    return "/".join(_names(header, index))


def _matches(header: Sequence[CsvRow], wanted: Sequence[str], exact: bool) -> list[int]:
    spell = str if exact else str.casefold
    width = max(len(row.cells) for row in header)
    return [index for index in range(width) if {*map(spell, wanted)} <= {*map(spell, _names(header, index))}]
