"""The time of each row of a CSV file, put together from the columns that hold its parts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from ddnd._files.profiles.cells import HOUR, NO_DATE, ORDERS, Time, any_time, read_serial, read_time
from ddnd._files.profiles.csv_file import Column, CsvRow
from ddnd._files.profiles.time_parts import LARGEST, is_market_hour, is_named_end, is_named_start, read_count
from ddnd._files.profiles.time_zones import REPEATED
from ddnd._model.errors import InputError, quoted

_NO_YEAR = 2000
"""The year given to a date that has none. It has a 29 February."""
_CLOCK_SPAN = re.compile("([0-9]{1,2}:[0-9]{2})[-–]([0-9]{1,2}:[0-9]{2})")
_DAY_OR_MONTH = re.compile("[0-9]{1,2}[-/][0-9]")
_UTC = re.compile("(?<![A-Z])(UTC|GMT)(?![A-Z]| ?[-+] ?[0-9]|/BST)")


class TimeColumns:
    """The columns of times beside a column of values. `parts` is what `find_parts` gives."""

    def __init__(self, column: Column, parts: Mapping[str, int]) -> None:
        self.column, self._parts = column, parts
        self._shown = [index for part, index in parts.items() if part not in ("flag", "zone")]
        self._titles = " ".join(title for index in self._shown for title in column.titles(index)).upper()
        self.is_split = "month" in parts
        self.has_year = not self.is_split or "year" in parts
        self.has_date = not parts.keys().isdisjoint(("stamp", "date", "month"))
        self.has_clock = not parts.keys().isdisjoint(("stamp", "clock", "hour"))
        # In 06:00-07:00 the second half is an offset from UTC, unless it keeps changing.
        spans = (_CLOCK_SPAN.fullmatch(self._cell(row, "clock")) for row in column.rows[:4])
        self._has_spans = len({span[2] for span in spans if span}) > 1
        self._clocks = list(self._read_clocks()) if "clock" in parts or "hour" in parts else []
        self.ends = self._marks_ends()
        """Whether `read` gives the time at which each row's interval ends, and not the one at which it starts."""
        if "minute" in parts or "interval" in parts:
            self._clocks, self.ends = self._starts_within_hours(), False

    def orders(self) -> Sequence[str]:
        """The orders of day and month in which the dates can be read."""
        if not any(_DAY_OR_MONTH.match(self.text(row)) for row in self.column.rows[:4]):
            return ORDERS[:1]
        for row in self.column.rows:
            if len(fitting := [order for order in ORDERS if self._date(row, order)]) == 1:
                return fitting  # One date such as 13/01/2024 settles it for the whole file.
        return ORDERS

    def read(self, order: str) -> list[Time | None]:
        """Each row's time, or None if it has none."""
        rows = self.column.rows
        times = [self._date(row, order) for row in rows]
        if self._clocks:
            pairs = zip(times, self._clocks, strict=True)
            times = [date and clock and clock._replace(day=date.day) for date, clock in pairs]
        in_utc = _UTC.search(self._titles) is not None
        return [time and self._with_marks(time, row, in_utc) for time, row in zip(times, rows, strict=True)]

    def words(self) -> set[str]:
        """All words in and above these columns, in capitals. Any of them may name a zone."""
        cells = (row.cell(index) for row in self.column.rows for index in self._parts.values())
        return set(re.findall("[A-Z]+", f"{self._titles} {' '.join(cells).upper()}"))

    def text(self, row: CsvRow) -> str:
        return " ".join(row.cell(index) for index in self._shown).strip()

    def error(self, row: CsvRow, message: str) -> InputError:
        """An error whose message goes on from the row's time."""
        return self.column.error(row, f"{quoted(self.text(row))} {message}", self._shown[0])

    def _cell(self, row: CsvRow, part: str) -> str:
        return row.cell(self._parts[part]) if part in self._parts else ""

    def _date(self, row: CsvRow, order: str) -> Time | None:
        """The row's date, or its whole time if one cell holds that."""
        if self.is_split:
            year, month, day = (read_count(self._cell(row, part)) or 0 for part in ("year", "month", "day"))
            with suppress(ValueError):
                return Time(datetime(year if 1000 < year < 9000 else _NO_YEAR, month, day))
            return None
        if not self.has_date:
            return Time(NO_DATE)
        cell = row.cell(self._shown[0])
        return read_time(cell, order) or read_serial(cell)

    def _read_clocks(self) -> Iterator[Time | None]:
        last_hour = None
        for row in self.column.rows:
            cell = self._cell(row, "clock") or self._cell(row, "hour")
            if (hour := read_count(cell)) is None or hour > LARGEST["hour"]:
                yield any_time(_CLOCK_SPAN.sub(r"\1", cell) if self._has_spans else cell)
            elif hour == 25 and last_hour == 2:  # CAISO's name for the second hour 2, when the clocks go back
                yield Time(NO_DATE, 2 * HOUR, mark=REPEATED)
            elif hour == 25 and last_hour not in (None, 24, 25):
                yield None  # It may be that hour, or the last of the day.
            else:
                last_hour = hour
                yield Time(NO_DATE, hour * HOUR, mark=REPEATED if cell[-1] in "Xx*" else "")

    def _marks_ends(self) -> bool:
        column = self.column
        index = next((self._parts[part] for part in ("stamp", "clock", "hour") if part in self._parts), None)
        if index is None or self._has_spans or re.search(" [-–] ", column.rows[0].cell(index)):
            return False  # An interval gives its own start.
        if is_named_end(column, index):
            return True
        clocks = {time.clock for time in self._clocks if time}
        if not clocks or timedelta() in clocks or is_named_start(column, index):
            return False
        if 24 * HOUR in clocks or ("hour" in self._parts and is_market_hour(column, index)):
            return True
        return any(read_count(self._cell(row, "minute")) == 60 for row in column.rows)

    def _starts_within_hours(self) -> list[Time | None]:
        """The start of each row, from its hour and from its minute or the number of its interval in that hour."""
        part = "minute" if "minute" in self._parts else "interval"
        counts = [read_count(self._cell(row, part)) for row in self.column.rows]
        known = {count for count in counts if count is not None}
        if part == "interval":
            first = 0 if 0 in known else 1
            length = HOUR / (max(known) - first + 1)
        else:
            first = min(known) if 60 in known else 0  # Minutes that reach 60 mark ends, as in EnergyPlus weather.
            length = HOUR / 60
        back = HOUR if self.ends else timedelta()
        return [
            time._replace(clock=time.clock - back + (count - first) * length) if time and count is not None else None
            for time, count in zip(self._clocks, counts, strict=True)
        ]

    def _with_marks(self, time: Time, row: CsvRow, in_utc: bool) -> Time:
        is_flagged = self._cell(row, "flag").casefold() in ("y", "yes", "true", "1")
        mark = REPEATED if is_flagged else time.mark or self._cell(row, "zone").upper()
        is_utc = time.offset is None and (in_utc or mark in ("UTC", "GMT"))
        return Time(time.day, time.clock, timedelta() if is_utc else time.offset, mark)
