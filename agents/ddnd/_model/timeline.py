"""The times of a profile's rows: where it starts, and whether it keeps step with the periods."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from ddnd._model.cells import NO_DATE, ORDERS, read_serial, read_time
from ddnd._model.errors import InputError, Misfit, show
from ddnd._model.table import Column, Row

_HOUR_TITLES = {"hour", "hr", "he", "hour ending", "stunde", "heure", "hora"}
_TIME_TITLES = {"time", "date", "datetime", "timestamp", "snapshot", "datum", "zeit"}
_DAY_OR_MONTH = re.compile("[0-9]{1,2}[-/][0-9]")
_SLACK = 1.0
"""Seconds. It lets `period_hours: 0.0833` mean five minutes."""


class Timeline:
    """A table's times. `columns` is one of dates or times, or one of dates and one of times of day."""

    def __init__(self, column: Column, columns: Sequence[int], order: str | None) -> None:
        self._column, self._columns = column, columns
        self._orders = [order] if order else list(ORDERS)
        if not order and _DAY_OR_MONTH.match(self._text(column.rows[0])):
            # One date such as 13/01/2024 settles the order for the whole file.
            for row in column.rows:
                if len(fitting := [order for order in ORDERS if self._time(row, order)]) == 1:
                    self._orders = fitting
                    break

    @classmethod
    def find(cls, column: Column, order: str | None) -> "Timeline | None":
        """The timeline of a table, if it has one."""
        sample = [row for row in column.rows[:4] if row.cells]
        forms: dict[str | None, int] = {}
        for index in range(max((len(row.cells) for row in sample), default=0)):
            titles = {row.cell(index).casefold() for row in column.header}
            forms.setdefault(_form(titles, [row.cell(index) for row in sample]), index)
        for wanted in ("stamp",), ("date", "clock"), ("date", "hour"), ("clock",), ("date",):
            if all(form in forms for form in wanted):
                if wanted == ("date",) and len(sample) > 1 and len({row.cell(forms["date"]) for row in sample}) == 1:
                    return None  # Many rows to a day, and nothing says which is when.
                return cls(column, [forms[form] for form in wanted], order)
        return None

    def position(self, first_time: str) -> int:
        """The position of the row at this time."""
        readings = {read_time(first_time, order) for order in self._orders} - {None}
        if len(readings) != 1:
            fault = "can be read in two ways" if readings else "is not a time"
            raise Misfit(f"{show(first_time)} {fault}. Write it as 2024-01-31 06:00.", "first_time")
        (wanted,) = readings
        rows = self._column.rows
        positions = {
            next((position for position, row in enumerate(rows) if _same(self._time(row, order), wanted)), None)
            for order in self._orders
        }
        if len(positions) > 1:
            row = rows[min(position for position in positions if position is not None)]
            raise self._fault(row, "can be read in two ways. Add `dates: day-first` or `dates: month-first`.")
        if (position := positions.pop()) is None:
            span = f"{show(self._text(rows[0]))} to {show(self._text(rows[-1]))}"
            raise Misfit(f"{self._column.path} has no row at {show(first_time)}. Choose from {span}.", "first_time")
        return position

    def check_steps(self, rows: Sequence[Row], hours: float) -> None:
        """Refuse rows that are not `hours` apart, however their dates are read."""
        faults = []
        for order in self._orders:
            if (fault := self._first_fault(rows, hours, order)) is None:
                return
            faults.append(fault)
        raise max(faults, key=lambda fault: fault[0])[1]

    def _first_fault(self, rows: Sequence[Row], hours: float, order: str) -> tuple[int, InputError] | None:
        last = None
        for position, row in enumerate(rows):
            if (time := self._time(row, order)) is None:
                return position, self._fault(row, "is not a time. Write it like the others, or as 2024-01-31 06:00.")
            if last is not None:
                step = (time - last if time.tzinfo and last.tzinfo else _wall(time) - _wall(last)).total_seconds()
                if time.year == NO_DATE.year:
                    step %= 24 * 3600
                if abs(step - hours * 3600) > _SLACK:
                    return position, self._fault(row, _explain_step(step / 3600, hours, position))
            last = time
        return None

    def _text(self, row: Row) -> str:
        return " ".join(row.cell(index) for index in self._columns)

    def _time(self, row: Row, order: str) -> datetime | None:
        if len(self._columns) == 2 and (hour := row.cell(self._columns[1])).isdecimal() and len(hour) < 3:
            day = read_time(row.cell(self._columns[0]), order)
            return day and day + timedelta(hours=int(hour))
        return read_time(self._text(row), order) or read_serial(self._text(row))

    def _fault(self, row: Row, message: str) -> InputError:
        return self._column.error(row, f"{show(self._text(row))} {message}", self._columns[0])


def _form(titles: set[str], cells: list[str]) -> str | None:
    """What part of a time a column holds, judged by its names and its first cells."""
    for cell in cells:
        if time := read_time(cell, ORDERS[0]) or read_time(cell, ORDERS[1]):
            if time.year == NO_DATE.year:
                return "clock"
            return "stamp" if any(":" in cell for cell in cells) else "date"
    if titles & _TIME_TITLES and read_serial(cells[0]):
        return "stamp"
    return "hour" if titles & _HOUR_TITLES else None


def _wall(time: datetime) -> datetime:
    return time.replace(tzinfo=None)


def _same(time: datetime | None, wanted: datetime | None) -> bool:
    if time is None or wanted is None:
        return False
    return time == wanted if time.tzinfo and wanted.tzinfo else _wall(time) == _wall(wanted)


def _explain_step(step: float, hours: float, position: int) -> str:
    clock_change = "If the clocks changed there, give the times in UTC or with their offset."
    if step <= 0:
        return f"is not later than the row above. Sort the rows by time, and remove repeats. {clock_change}"
    fault = f"is {step:g} h after the row above, but `period_hours` is {hours:g}."
    if position == 1:
        return f"{fault} Set `period_hours: {step:.6g}`, or resample the file."
    return f"{fault} Add the missing rows, or remove the extra ones. {clock_change}"
