"""Numbers and times as spreadsheets write them. What can be read in two ways gives both readings."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from functools import lru_cache

from ddnd._model.fields import DECIMAL

MARKS = (".", ",")
ORDERS = ("day-first", "month-first")
NO_DATE = datetime(1, 1, 1)
"""The day given to a time of day that stands alone."""

_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}([,'’ ][0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}([.'’ ][0-9]{3})+(,[0-9]*)?"),
}
_CLOCK = re.compile(
    r"(?P<date>.*?)[ ,T]*(?<![0-9:])(?P<hour>[01]?[0-9]|2[0-4]):(?P<minute>[0-5][0-9])"
    r"(:(?P<second>[0-5][0-9](\.[0-9]+)?))? ?(?P<half>[AP]M)? ?"
    r"(Z|UTC|GMT)?(?P<offset>[-+](0[0-9]|1[0-4])(:?[0-5][0-9])?)?( ?\(?[A-Z]{2,5}\)?| [-–] .*)?"
)
_NUMERIC_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y")
_WORDED_DATES = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y")
_ORDERED_DATES = {
    "day-first": ("%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y"),
    "month-first": ("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y"),
}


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


def read_time(cell: str, order: str) -> datetime | None:
    """The cell's date, time of day or both, with `order` deciding for dates such as 01/02/2024."""
    if len(cell) > 80:
        return None
    clock = _CLOCK.fullmatch(cell.upper())
    if not clock:
        return _read_date(cell, order)
    day = _read_date(clock["date"], order) if clock["date"] else NO_DATE
    if day is None:
        return None
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "PM" else 0)
    if offset := clock["offset"]:
        shift = timedelta(hours=int(offset[1:3]), minutes=int(offset[3:].lstrip(":") or 0))
        day = day.replace(tzinfo=timezone(-shift if offset[0] == "-" else shift))
    return day + timedelta(hours=hour, minutes=int(clock["minute"]), seconds=float(clock["second"] or 0))


def read_serial(cell: str) -> datetime | None:
    """A time given as a spreadsheet's count of days, or as Unix seconds or milliseconds."""
    count = read_number(cell.replace(",", "."), ".") or 0.0
    if 30_000 < count < 80_000:
        return datetime(1899, 12, 30) + timedelta(seconds=round(count * 86_400))
    if 5e8 < count < 5e9 or 5e11 < count < 5e12:
        return datetime(1970, 1, 1) + timedelta(seconds=count if count < 5e9 else count / 1000)
    return None


def is_time(cell: str) -> bool:
    return any(read_time(cell, order) for order in ORDERS)


@lru_cache(maxsize=1024)
def _read_date(text: str, order: str) -> datetime | None:
    if len(text) < 6 or DECIMAL.fullmatch(text):
        return None
    for layout in _NUMERIC_DATES + _WORDED_DATES + _ORDERED_DATES[order]:
        with suppress(ValueError):
            day = datetime.strptime(text, layout)
            return day if 1000 < day.year < 9000 else None
    return None
