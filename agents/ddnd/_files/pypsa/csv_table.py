"""One table of a CSV folder, without what a spreadsheet adds: stray spaces, and empty rows and columns."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ddnd._files.encoding import read_text
from ddnd._model import limits
from ddnd._model.errors import InputError, quoted
from ddnd._model.fields import DECIMAL, normalised_text

_INFINITE = re.compile("[-+]?inf(inity)?", re.IGNORECASE)
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass(frozen=True, slots=True)
class CsvTable:
    path: Path
    lines: list[int]
    """The line of the file that each row begins on, counted from 1."""
    columns: dict[str, list[str]]
    """The cells under each title. The title of one column may be empty."""

    def error(self, message: str, row: int | None = None, title: str = "") -> InputError:
        line = "" if row is None else f", line {self.lines[row]}"
        column = f", column {quoted(title)}" if title else ""
        return InputError(f"{self.path}{line}{column}: {message}")

    def numbers(self, title: str, may_be_infinite: bool = False) -> list[str]:
        """A column's cells, each of which is a number or empty."""
        cells = ["" if cell.lower() == "nan" else cell for cell in self.columns[title]]
        for row, cell in enumerate(cells):
            if cell and not (DECIMAL.fullmatch(cell) or (may_be_infinite and _INFINITE.fullmatch(cell))):
                fix = "Write one like 1250.5, with no unit and no commas."
                raise self.error(f"{quoted(cell)} is not a number that fits here. {fix}", row, title)
        return cells

    def flags(self, title: str) -> list[str]:
        """A column's cells as `True`, `False` or empty. PyPSA would take any other word for true."""
        for row, cell in enumerate(self.columns[title]):
            if cell and cell.lower() not in _FLAGS:
                raise self.error(f"{quoted(cell)} is neither True nor False. Write one of the two.", row, title)
        return [cell and str(_FLAGS[cell.lower()]) for cell in self.columns[title]]

    def check_filled(self, title: str, cells: list[str]) -> None:
        if "" in cells:
            raise self.error("the cell is empty. Fill it in, or remove the row.", cells.index(""), title)

    def check_unique(self, title: str) -> None:
        seen: set[str] = set()
        for row, cell in enumerate(self.columns[title]):
            if cell in seen:
                raise self.error(f"{quoted(cell)} is listed twice. Remove or change one.", row, title)
            seen.add(cell)


def read_table(path: Path) -> CsvTable:
    (_, header), *rows = read_rows(path)
    width = max(len(cells) for cells in (header, *(cells for _, cells in rows)))
    padded = (cells + [""] * (width - len(cells)) for cells in (header, *(cells for _, cells in rows)))
    columns = [column for column in zip(*padded, strict=True) if any(column)]
    for title, count in Counter(column[0] for column in columns).items():
        if count > 1:
            found = f"{count} columns are called {quoted(title)}" if title else f"{count} columns have no title"
            raise InputError(f"{path}: {found}. Begin the file with a row that gives each column a title of its own.")
    return CsvTable(path, [line for line, _ in rows], {title: cells for title, *cells in columns})


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Each row that is not empty, with its line."""
    reader = csv.reader(io.StringIO(_text(path)), skipinitialspace=True)
    rows, line = [], 1
    try:
        for row in reader:
            if any(cells := [normalised_text(cell).replace("\xa0", " ") for cell in row]):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: this is not CSV ({error}). Look for an unclosed quote.") from None
    if not rows:
        raise InputError(f"{path}: the file is empty. Restore it, or remove it.")
    line, header = rows[0]
    if header[0].startswith("sep=") or (len(header) == 1 and re.search("[;\t|]", header[0])):
        fix = "Save it with commas between the columns, and points in numbers."
        raise InputError(f"{path}, line {line}: PyPSA reads only columns that are separated by commas. {fix}")
    return rows


def _text(path: Path) -> str:
    if not path.is_file() or path.stat().st_size <= limits.FILE_BYTES:
        return read_text(path)
    try:  # A year of series may be larger than any scenario file.
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Save it as CSV UTF-8.") from None
