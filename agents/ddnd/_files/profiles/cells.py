"""Reads numbers and times as spreadsheets write them. The caller chooses the decimal mark and the order of dates."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from ddnd._model.fields import DECIMAL

MARKS = (".", ",")
ORDERS = ("day-first", "month-first")
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
NO_DATE = datetime(1000, 1, 1)
"""The day given to a time of day that stands alone."""

_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}([,'’ ][0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}([.'’ ][0-9]{3})+(,[0-9]*)?"),
}
_CLOCK = re.compile(
    r"(?P<date>.*?)[ ,T]*(?<![0-9:])(?P<hour>[01]?[0-9]|2[0-4]):(?P<minute>[0-5][0-9])"
    r"(:(?P<second>[0-5][0-9](\.[0-9]+)?))? ?(?P<half>[AP]M)? ?"
    r"(?P<utc>Z|UTC|GMT)?(?P<offset>[-+](0[0-9]|1[0-4])(:?[0-5][0-9])?)?"
    r"( ?\(?(?P<mark>[A-Z]{2,5}(/[A-Z]{2,5})?)\)?)?( [-–] ([^,]|, )*)?"
)
_COMPACT = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2}):([0-9]{2})([0-9]{2})")
"""PVGIS writes 20200101:1010."""
_NUMERIC_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y")
_WORDED_DATES = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y")
_ORDERED_DATES = {
    "day-first": ("%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y"),
    "month-first": ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y"),
}


class Time(NamedTuple):
    """A time as a file shows it. The day is kept apart, since 24:00 belongs to the day that it ends."""

    day: datetime
    clock: timedelta = timedelta()
    offset: timedelta | None = None
    """The offset from UTC."""
    mark: str = ""
    """The letters after the time, such as CEST."""

    @property
    def local(self) -> datetime:
        return self.day + self.clock


def read_number(cell: str, mark: str) -> float | None:
    """The cell's number if `mark` is the decimal mark, or None if it is then no number."""
    text = cell.replace("−", "-")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[^-+0-9{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if DECIMAL.fullmatch(text) else None


def fitting_marks(cell: str) -> list[str]:
    """The decimal marks with which the cell is a number."""
    return [mark for mark in MARKS if read_number(cell, mark) is not None]


def read_time(cell: str, order: str) -> Time | None:
    """The cell's date, time of day or both, with `order` deciding for dates such as 01/02/2024.

    An interval gives its start.
    """
    if len(cell) > 80:
        return None
    if compact := _COMPACT.fullmatch(cell):
        cell = compact.expand(r"\1-\2-\3 \4:\5")
    clock = _CLOCK.fullmatch(cell.upper())
    if not clock:
        day = _read_date(cell, order)
        return Time(day) if day else None
    day = _read_date(clock["date"], order) if clock["date"] else NO_DATE
    if day is None:
        return None
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "PM" else 0)
    offset = timedelta() if clock["utc"] else None
    if digits := clock["offset"]:
        offset = timedelta(hours=int(digits[1:3]), minutes=int(digits[3:].lstrip(":") or 0))
        offset = -offset if digits[0] == "-" else offset
    seconds = hour * 3600 + int(clock["minute"]) * 60 + float(clock["second"] or 0)
    return Time(day, timedelta(seconds=seconds), offset, clock["mark"] or "")


def read_serial(cell: str) -> Time | None:
    """A time given as a spreadsheet's count of days, or as Unix seconds or milliseconds."""
    count = read_number(cell.replace(",", "."), ".") or 0.0
    if 30_000 < count < 80_000:
        epoch, seconds, offset = datetime(1899, 12, 30), float(round(count * 86_400)), None
    elif 5e8 < count < 5e9 or 5e11 < count < 5e12:
        epoch, seconds, offset = datetime(1970, 1, 1), count if count < 5e9 else count / 1000, timedelta()
    else:
        return None
    days, clock = divmod(timedelta(seconds=seconds), DAY)
    return Time(epoch + days * DAY, clock, offset)


def any_time(cell: str) -> Time | None:
    """The cell's time in whichever order of day and month fits."""
    return read_time(cell, ORDERS[0]) or read_time(cell, ORDERS[1])


@lru_cache(maxsize=16_384)
def _read_date(text: str, order: str) -> datetime | None:
    if len(text) < 6 or DECIMAL.fullmatch(text):
        return None
    for layout in _NUMERIC_DATES + _WORDED_DATES + _ORDERED_DATES[order]:
        with suppress(ValueError):
            day = datetime.strptime(text, layout)
            return day if 1000 < day.year < 9000 else None
    return None
