"""A device's number from a CSV column: `{file, column, scale}`. A doubtful cell is refused, never guessed at."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ddnd._model import limits
from ddnd._model.cells import MARKS, fitting_marks, read_number
from ddnd._model.errors import Misfit, hint, show
from ddnd._model.fields import Model, Number, Whole, keyword, text
from ddnd._model.table import Column, CsvFile, Row, is_gap
from ddnd._model.timeline import Timeline


def _as_typed(value: object) -> str:
    """Python may give a path or a time as an object."""
    return str(value).strip()


class Profile(Model):
    """One value a period, from a column of a CSV file."""

    file: Annotated[str, BeforeValidator(_as_typed)] = Field(description="Its path, from the scenario's folder.")
    column: Annotated[
        str | tuple[str, ...],
        BeforeValidator(lambda names: tuple(map(text, names)) if isinstance(names, list) and names else text(names)),
    ] = Field(description="Its name in the header. With several header rows, a list of one name from each.")
    scale: Number = Field(1.0, description="Every value is multiplied by this.")
    first_row: Whole | None = Field(None, ge=1, description="The row to start from. 1 is the first below the header.")
    first_time: Annotated[str, BeforeValidator(_as_typed)] | None = Field(None, description="The time to start from.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, if the file does not show it.")
    dates: Annotated[
        Literal["day-first", "month-first"] | None, BeforeValidator(lambda order: keyword(order).replace("_", "-"))
    ] = Field(None, description="How to read 01/02/2024, if the file does not show it.")

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if self.first_row is not None and self.first_time is not None:
            raise Misfit("`first_row` and `first_time` both say where to start. Remove one.", "first_time")
        return self


class ProfileReader:
    """Reads the profiles of one scenario, each file once."""

    def __init__(self, folder: Path, periods: int, hours: float) -> None:
        self._folder, self._periods, self._hours = folder, periods, hours
        self._tables: dict[str, CsvFile] = {}
        self._columns: dict[Profile, list[float]] = {}
        self._windows: dict[object, Sequence[Row]] = {}
        self._values = 0
        self.warnings: dict[Path, str] = {}
        """At most one for each file."""

    def __call__(self, entries: Mapping[str, Any]) -> list[float]:
        profile = Profile.model_validate(entries)
        self._values += self._periods
        if self._values > limits.PROFILE_VALUES:
            raise Misfit(f"the profiles hold over {limits.PROFILE_VALUES:,} values in all. Use fewer periods.")
        unscaled = profile.model_copy(update={"scale": 1.0})
        if unscaled not in self._columns:
            self._columns[unscaled] = self._read(profile)
        values = [value * profile.scale for value in self._columns[unscaled]]
        if max(map(abs, values)) > limits.NUMBER:
            raise Misfit(f"the scaled values pass {limits.NUMBER:g}. Reduce `scale`.", "scale")
        return values

    def _read(self, profile: Profile) -> list[float]:
        names = [profile.column] if isinstance(profile.column, str) else profile.column
        column = self._table(profile.file).column(names)
        if not column.rows:
            raise column.error(column.header[-1], "there is nothing below the header. Add one row a period.")
        # Which rows to take does not depend on the column, and a file may have hundreds.
        key = profile.file, column.header[-1].number, profile.first_row, profile.first_time, profile.dates
        if key not in self._windows:
            self._windows[key] = self._window(column, profile)
        return _numbers(column, self._windows[key], profile.decimal)

    def _window(self, column: Column, profile: Profile) -> Sequence[Row]:
        """One row for each period, in step with them."""
        timeline = Timeline.find(column, profile.dates)
        start = (profile.first_row or 1) - 1
        if profile.first_time is not None:
            if timeline is None:
                raise Misfit(f"{column.path} has no column of times. Use `first_row` instead.", "first_time")
            start = timeline.position(profile.first_time)
        rows = column.rows[start : start + self._periods]
        _check_widths(column, rows)
        if timeline:
            # A single period is compared with the row after it, where that has a value.
            following = [row for row in column.rows[start + 1 : start + 2] if fitting_marks(row.cell(column.index))]
            timeline.check_steps(rows if self._periods > 1 else [*rows, *following], self._hours)
        if len(rows) < self._periods:
            raise column.error(
                column.rows[-1],
                f"the file ends here, after {len(rows)} of the {self._periods} rows needed. "
                f"Add rows{', start earlier' if start else ''} or lower `periods`.",
            )
        return rows

    def _table(self, file: str) -> CsvFile:
        if file not in self._tables:
            path = self._folder / file.replace("\\", "/")
            try:
                if not path.is_file():
                    others = [other.name for other in path.parent.glob("*.[cC][sS][vV]")]
                    advice = hint(path.name, others) if others else "Give its path from the scenario's folder."
                    raise Misfit(f"there is no file {show(str(path))}. {advice}", "file")
            except OSError as error:
                raise Misfit(f"{show(file)} cannot be read ({error.strerror}). Check the path.", "file") from None
            self._tables[file] = CsvFile(path)
        return self._tables[file]


def _check_widths(column: Column, rows: Sequence[Row]) -> None:
    """A row that is too long has a separator inside a value, so its cells are in the wrong columns."""
    width = max(len(row.cells) for row in column.header)
    for row in rows:
        if len(row.cells) > width:
            raise column.error(
                row,
                f"the row has {len(row.cells)} cells and the header {width}. "
                f"Name every column, and put quotes around values that hold {show(column.separator)}.",
            )


def _numbers(column: Column, rows: Sequence[Row], decimal: str | None) -> list[float]:
    mark = decimal or _find_mark(column, rows)
    numbers = []
    for row in rows:
        cell = row.cell(column.index)
        if (number := read_number(cell, mark)) is None:
            raise column.error(row, _no_number(row, cell, mark))
        if abs(number) > limits.NUMBER:
            raise column.error(row, f"{show(cell)} is too large. Keep within {limits.NUMBER:g}.")
        numbers.append(number)
    return numbers


def _no_number(row: Row, cell: str, mark: str) -> str:
    if is_gap(cell):
        gap = f"there is a gap ({show(cell)})." if cell else "there is a gap."
        return f"{gap} Fill in a number{'' if row.cells else ', or remove the empty row'}."
    if fitting_marks(cell):
        return f"{show(cell)} does not fit the decimal mark {show(mark)}. Use one mark throughout."
    return f"{show(cell)} is not a number. Write one like 1250.5, with no unit."


def _find_mark(column: Column, rows: Sequence[Row]) -> str:
    """The decimal mark that these rows show, or failing that the column, or the whole table."""
    for row in rows:
        if len(marks := fitting_marks(row.cell(column.index))) == 1:
            return marks[0]
    doubtful = next((row for row in rows if len({*_readings(row.cell(column.index))}) > 1), None)
    if doubtful is None:
        return MARKS[0]
    shown = _marks_shown(row.cell(column.index) for row in column.rows)
    shown = shown or _marks_shown(cell for row in column.rows for cell in row.cells)
    if len(shown) == 1:
        return shown[0]
    cell = doubtful.cell(column.index)
    if not shown and column.separator == "," and not any("," in row.cell(column.index) for row in rows):
        return "."  # Where commas separate the cells, points are decimal.
    point, comma = _readings(cell)
    raise column.error(
        doubtful,
        f'{show(cell)} is ambiguous. Add `decimal: "."` if it means {point:g}, or `decimal: ","` for {comma:g}.',
    )


def _readings(cell: str) -> list[float | None]:
    return [read_number(cell, mark) for mark in MARKS]


def _marks_shown(cells: Iterable[str]) -> list[str]:
    """The marks that some cell needs, in the order in which they appear."""
    return list(dict.fromkeys(marks[0] for cell in cells if len(marks := fitting_marks(cell)) == 1))
