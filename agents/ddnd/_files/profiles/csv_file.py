"""Reads a CSV file as people and programs save it, and finds the separator, the header and a column's rows."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, islice, pairwise
from pathlib import Path

from ddnd._files.encoding import read_text
from ddnd._files.profiles.cells import any_time, fitting_marks, read_number
from ddnd._model.errors import FieldError, InputError, hint, listing, quoted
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
    """It is empty for a file that has none."""
    rows: Sequence[CsvRow]
    index: int
    warning: str | None = None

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
        self._path, self._is_separator_given = path, separator is not None
        text = read_text(path)
        declared = re.match(r'"?sep=(.)"?[,;]*\n', text)  # Excel's own first line
        if declared:
            text = "\n" + text[declared.end() :]
        self._separator = separator or (declared[1] if declared else _find_separator(text))
        try:
            self._rows = _split(text, self._separator)
        except csv.Error as error:
            raise InputError(f"{path}: this is not CSV ({error}). Look for a quote that is not closed.") from None
        self._top = [row for row in self._rows[:_TOP] if row.cells]
        if not self._top:
            raise InputError(f"{path}: the file is empty. Give it a header row and one row a period.")

    def column(self, names: Sequence[str], has_header: bool | None) -> Column:
        """The one column that has all of these names above it. With no header, the one name is its number."""
        wanted = "/".join(names)
        if has_header is False:
            return self._numbered(wanted)
        found = self._find(names, has_header)
        if not found and len(names) == 1:
            found = self._find(names[0].split("/"), has_header)
        if found and (has_header or not _may_be_data(found.header[-1], found.rows)):
            return found
        if found:
            warning = (
                f"{self._path}: row {found.header[-1].number} is taken as the header, but it looks like data. "
                f"If it is, write `header: false, column: {found.index + 1}`. If not, add `header: true`."
            )
            return replace(found, warning=warning)
        first, *below = _below_titles(self._top)
        header = _likely_header(self._top)
        has_names = header[-1].number > first.number and not all(map(is_gap, header[-1].cells))
        if not (has_header or has_names) and _may_be_data(first, below):
            return self._by_first_value(wanted, first, below)
        titles = [_title(header, index) for index in range(max(len(row.cells) for row in header))]
        raise InputError(f"{self._path} has no column {quoted(wanted)}. {hint(wanted, filter(None, titles))}")

    def _by_first_value(self, wanted: str, first: CsvRow, below: Sequence[CsvRow]) -> Column:
        """In a file with no header, the column that begins with the wanted number, which is then its first value."""
        numbers = [str(index + 1) for index, cell in enumerate(first.cells) if fitting_marks(cell)]
        named = [number for number in numbers if first.cell(int(number) - 1) == wanted]
        is_data = _is_data(first, below)
        problem = f"{self._path} {'has' if is_data else 'seems to have'} no header"
        if is_data and len(named) == 1:
            warning = (
                f"{problem}, so {quoted(wanted)} is read as the first value of column {named[0]}. "
                f"Write `header: false, column: {named[0]}` in the profile."
            )
            return replace(self._numbered(named[0]), warning=warning)
        example = wanted if wanted in numbers else (numbers or ["2"])[-1]
        raise InputError(
            f"{problem}, and so no column {quoted(wanted)}. Give the column's number, counted from 1, as in "
            f"`header: false, column: {example}`. Or add a first row that names the columns."
        )

    def _numbered(self, number: str) -> Column:
        top = _below_titles(self._top)
        width = max(len(row.cells) for row in top)
        if number not in map(str, range(1, width + 1)):
            fix = f"With `header: false`, give a number from 1 to {width}."
            raise FieldError(f"{self._path} has no column {quoted(number)}. {fix}", "column")
        may_be_one = width == 2 and all(read_number(",".join(row.cells), ",") is not None for row in top)
        if may_be_one and number == "1" and self._separator == "," and not self._is_separator_given:
            fix = 'Add `separator: ";"` if they are decimal marks, or `separator: ","` if there are two columns.'
            raise InputError(f"{self._path}: the commas are ambiguous. {fix}")
        rows = _without_empty_rows(self._rows[top[0].number - 1 :], is_lone=width == 1, spacing=1)
        return Column(self._path, self._separator, (), rows, int(number) - 1)

    def _find(self, names: Sequence[str], has_header: bool | None) -> Column | None:
        names = [_clean(name) for name in names]
        start = self._first_data_row(names[0])
        if start is None:
            return None
        header = _without_titles([row for row in self._rows[:start] if row.cells])
        below = self._rows[header[-1].number :]
        if not has_header and _is_data(header[-1], below):
            return None
        indices = _matches(header, names, exact=True) or _matches(header, names, exact=False)
        if not indices:
            return None
        if len(indices) > 1:
            titles = dict.fromkeys(_title(header, index) for index in indices)
            advice = f"Write one of: {listing(titles)}." if len(titles) > 1 else "Rename all but one."
            raise InputError(f"{self._path}: {len(indices)} columns are called {quoted('/'.join(names))}. {advice}")
        is_lone = max(len(row.cells) for row in header) == 1
        rows = _without_empty_rows(below, is_lone, spacing=0)
        if rows and all(header[-1].cells) and len(header[-1].cells) >= len(rows[0].cells):
            header = _without_metadata(header)  # Its last row names every column.
        return Column(self._path, self._separator, header, rows, indices[0])

    def _first_data_row(self, name: str) -> int | None:
        """The index of the first row below the row with this name and any further rows of names or units."""
        top = self._top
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


def _may_be_data(row: CsvRow, below: Sequence[CsvRow]) -> bool:
    """Whether a row has values, and is like the next one in every column. A header may have numbers as names."""
    after = next((other for other in below if other.cells), row)
    if not any(map(_is_value, row.cells)) or not row.cells[0]:
        return False
    pairs = zip(row.cells, after.cells, strict=False)
    return all(_sort(cell) == _sort(other) or is_gap(cell) or is_gap(other) for cell, other in pairs)


def _is_data(row: CsvRow, below: Sequence[CsvRow]) -> bool:
    """Whether a row is clearly no header: it has a time, or a fraction that is alone or beside an even count."""
    if not _may_be_data(row, below):
        return False
    if any(map(any_time, row.cells)):
        return True
    if not any(fitting_marks(cell) and not cell.lstrip("+-").isdigit() for cell in row.cells):
        return False
    counts = [other.cell(0) for other in (row, *below[:3]) if other.cells]
    steps = {int(after) - int(before) for before, after in pairwise(counts)} if all(map(str.isdecimal, counts)) else ()
    return len(row.cells) == 1 or len(steps) == 1


def _sort(cell: str) -> str:
    return "time" if any_time(cell) else "number" if fitting_marks(cell) else "word"


def _below_titles(top: Sequence[CsvRow]) -> Sequence[CsvRow]:
    """Leave out the comments and titles above the first values. A row of as many words as those is a header."""
    first = next((position for position, row in enumerate(top) if any(map(_is_value, row.cells))), 0)
    for position, row in enumerate(top[:first]):
        is_title = len(row.cells) < len(top[first].cells) and not is_gap(row.cells[0])
        if not (is_title or row.cells[0].startswith("# ")):
            return top[position:]
    return top[first:]


def _without_empty_rows(rows: list[CsvRow], is_lone: bool, spacing: int) -> list[CsvRow]:
    """With one column, an empty row may be a missing value, unless every other row from `spacing` on is empty."""
    if not is_lone or not any(row.cells for row in rows[spacing::2]):
        rows = [row for row in rows if row.cells]
    while rows and not rows[-1].cells:
        rows.pop()
    return rows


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
