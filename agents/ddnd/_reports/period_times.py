"""Names periods in clock time, and joins them into days, weeks or months where there are too many to show."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import groupby
from math import floor

from ddnd._files.local_time import start_time
from ddnd._model.conventions import Conventions

_BLOCK_HOURS = {"hour": 1, "day": 24, "week": 168, "month": 730}
_HOUR = timedelta(hours=1)


class PeriodTimes:
    """The times of a scenario's periods, as the clocks of its `timezone` show them. Without one, they never change."""

    def __init__(self, conventions: Conventions) -> None:
        self.hours, self._periods = conventions.period_hours, conventions.periods
        self.start: datetime | None = None
        """It is None if the scenario gives none, or if its periods would run off the end of the calendar."""
        self._zone = None
        if start := start_time(conventions):
            self._zone = start.tzinfo if conventions.timezone else None
            if self.hours * self._periods + 48 < (datetime.max - start.replace(tzinfo=None)) / _HOUR:
                self.start = start if self._zone else start.replace(tzinfo=None)

    def time(self, period: float) -> datetime:
        """The local time. Python subtracts two of these by their clocks, so use `hours_until` for what has passed."""
        assert self.start
        passed = timedelta(seconds=round(3600 * self.hours * period))
        return (self.start.astimezone(UTC) + passed).astimezone(self._zone) if self._zone else self.start + passed

    def hours_until(self, time: datetime) -> float:
        """The hours that pass from the start to a local time."""
        assert self.start
        return (time - (self.start.astimezone(UTC) if self._zone else self.start)) / _HOUR

    def exists(self, time: datetime) -> bool:
        """Whether the clocks ever show this local time."""
        return not self._zone or time.astimezone(UTC).astimezone(self._zone) == time

    def label(self, period: int) -> str:
        """When a period begins, in as few words as tell it from the others. It is "" without a `start`."""
        if not self.start:
            return ""
        time, days = self.time(period), (self.time(self._periods) - self.start) / (24 * _HOUR)
        date = "" if days <= 1 else f"{time.day} {time:%b}" if days <= 366 else f"{time.day} {time:%b %Y}"
        has_seconds = round(3600 * self.hours) % 60 or self.start.second
        clock = "" if date and self._has_whole_days else f"{time:%H:%M:%S}" if has_seconds else f"{time:%H:%M}"
        is_repeated = time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset()
        return f"{date} {clock} {time.tzname() if is_repeated else ''}".strip()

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
        return self.duration(periods) + since + (f" ({self._zone})" if since and self._zone else "")

    def blocks(self, periods: int, most: int) -> tuple[str, Sequence[range]]:
        """Join the periods into at most `most` blocks. Returns what one block is, such as `day`, and the blocks."""
        if periods <= most:
            return "period", _blocks(periods, lambda period: period)
        for name, hours in _BLOCK_HOURS.items():
            if hours > self.hours and len(blocks := _blocks(periods, self._block_number(name))) <= most:
                return name, blocks
        size = -(-periods // most)
        return f"{size:,} periods", _blocks(periods, lambda period: period // size)

    @cached_property
    def _has_whole_days(self) -> bool:
        """Whether all periods begin at the same time of day."""
        return self.hours % 24 == 0 and len({self.time(period).time() for period in range(self._periods)}) == 1

    def _block_number(self, name: str) -> Callable[[int], int]:
        if self.start and name == "month":
            return lambda period: self.time(period).month
        if self.start and name == "day":
            return lambda period: self.time(period).toordinal()
        if (start := self.start) and name == "week":
            return lambda period: (self.time(period) - start) // timedelta(weeks=1)
        return lambda period: floor(round(period * self.hours / _BLOCK_HOURS[name], 6))


def _blocks(periods: int, block_number: Callable[[int], int]) -> list[range]:
    groups = (list(members) for _, members in groupby(range(periods), block_number))
    return [range(members[0], members[-1] + 1) for members in groups]
