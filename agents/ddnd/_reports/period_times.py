"""Names periods in clock time, and joins them into days, weeks or months where there are too many to show."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from math import floor

from pydantic import TypeAdapter

from ddnd._model.conventions import Conventions

_BLOCK_HOURS = {"hour": 1, "day": 24, "week": 168, "month": 730}


class PeriodTimes:
    """The times of a scenario's periods. The clock runs evenly from `start`, with no change for summer time."""

    def __init__(self, conventions: Conventions) -> None:
        self.hours, self._periods = conventions.period_hours, conventions.periods
        self.start: datetime | None = None
        """It is None if the scenario gives none, or if its periods would run off the end of the calendar."""
        if conventions.start:
            start = TypeAdapter(datetime).validate_python(conventions.start).replace(tzinfo=None)
            if self.hours * self._periods < (datetime.max - start) / timedelta(hours=1):
                self.start = start

    def time(self, period: float) -> datetime:
        assert self.start
        return self.start + timedelta(seconds=round(3600 * self.hours * period))

    def label(self, period: int) -> str:
        """When a period begins, in as few words as tell it from the others. It is "" without a `start`."""
        if not self.start:
            return ""
        time, days = self.time(period), self.hours * self._periods / 24
        date = "" if days <= 1 else f"{time.day} {time:%b}" if days <= 366 else f"{time.day} {time:%b %Y}"
        has_seconds = round(3600 * self.hours) % 60 or self.start.second
        clock = "" if date and self.hours % 24 == 0 else f"{time:%H:%M:%S}" if has_seconds else f"{time:%H:%M}"
        return f"{date} {clock}".strip()

    def name(self, period: int) -> str:
        """Such as `period 18 (18:00)`."""
        return f"period {period} ({self.label(period)})" if self.start else f"period {period}"

    def duration(self, periods: int) -> str:
        """Such as `24 h` or `365 days`."""
        hours = periods * self.hours
        return f"{hours / 24:,g} days" if hours > 72 and hours % 24 == 0 else f"{hours:,g} h"

    def span(self, periods: int) -> str:
        """Such as `24 h from Thu 15 Jan 2026 00:00`."""
        since = f" from {self.start:%a} {self.start.day} {self.start:%b %Y %H:%M}" if self.start else ""
        return self.duration(periods) + since

    def blocks(self, periods: int, most: int) -> tuple[str, Sequence[range]]:
        """Join the periods into at most `most` blocks. Returns what one block is, such as `day`, and the blocks."""
        if periods <= most:
            return "period", _blocks(periods, lambda period: period)
        for name, hours in _BLOCK_HOURS.items():
            if hours > self.hours and len(blocks := _blocks(periods, self._block_number(name))) <= most:
                return name, blocks
        size = -(-periods // most)
        return f"{size:,} periods", _blocks(periods, lambda period: period // size)

    def _block_number(self, name: str) -> Callable[[int], int]:
        if self.start and name == "month":
            return lambda period: self.time(period).month
        if self.start and name == "day":
            return lambda period: self.time(period).toordinal()
        return lambda period: floor(round(period * self.hours / _BLOCK_HOURS[name], 6))


def _blocks(periods: int, block_number: Callable[[int], int]) -> list[range]:
    groups = (list(members) for _, members in groupby(range(periods), block_number))
    return [range(members[0], members[-1] + 1) for members in groups]
