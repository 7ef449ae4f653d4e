"""The instant at which each row of a CSV file starts."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ddnd._files.profiles.cells import DAY, HOUR, NO_DATE, Time, read_time
from ddnd._files.profiles.csv_file import CsvRow, is_gap
from ddnd._files.profiles.time_columns import TimeColumns
from ddnd._files.profiles.time_zones import ZONE_MARKS, implied_zone, instants_in_zone, instants_without_zone
from ddnd._files.profiles.typical_year import in_one_calendar, is_typical_year
from ddnd._model.errors import FieldError, InputError, quoted


class TimedRow(NamedTuple):
    """A row whose time is known."""

    row: CsvRow
    start: Time
    """As the file's own clock shows it."""
    instant: datetime
    """In UTC where the zone or the offset is known. Otherwise only differences between instants have a meaning."""


class Zones(NamedTuple):
    """The profile's own zone is binding. The scenario's is only tried, for a file that says nothing of its own."""

    profile: ZoneInfo | None
    scenario: ZoneInfo | None


@dataclass(frozen=True)
class Timeline:
    """One reading of a file's times."""

    columns: TimeColumns
    order: str
    zone: ZoneInfo | None
    is_typical_year: bool
    entries: Sequence[TimedRow]
    """In the order of the file."""
    unreadable: Sequence[CsvRow]
    """Rows of data whose time cannot be read."""
    nonexistent: Sequence[CsvRow]
    """Rows of data at a time that the clocks skip."""

    @cached_property
    def by_time(self) -> list[TimedRow]:
        return sorted(self.entries, key=lambda entry: entry.instant)

    @cached_property
    def repeats(self) -> set[datetime]:
        """The instants that have more than one row."""
        return {one.instant for one, other in pairwise(self.by_time) if one.instant == other.instant}

    @cached_property
    def has_offsets(self) -> bool:
        return any(entry.start.offset is not None for entry in self.entries)

    @cached_property
    def minutes(self) -> set[int]:
        """The minutes past the hour at which rows start."""
        return {entry.start.local.minute for entry in self.entries}

    def check_rows(self, first: CsvRow, last: CsvRow) -> None:
        """Raise if a row of data in this part of the file has no instant."""
        for row in self.unreadable:
            if first.number <= row.number <= last.number:
                raise self.not_a_time(row)
        for row in self.nonexistent:
            if first.number <= row.number <= last.number:
                advice = "Remove the row, or remove `timezone` if the file's clock never changes."
                raise self.columns.error(row, f"does not exist in {self.zone}, where the clocks go forward. {advice}")

    def not_a_time(self, row: CsvRow) -> InputError:
        return self.columns.error(row, "is not a time. Write it like the others, or as 2024-01-31 06:00.")

    def find(self, first_time: str) -> TimedRow:
        """The earliest row that starts at this time."""
        if (wanted := read_time(first_time, self.order)) is None:
            raise FieldError(f"{quoted(first_time)} is not a time. Write it as 2024-01-31 06:00.", "first_time")
        if found := next(self._matches(wanted), None):
            return found
        # Weather is often given at 10:10, 11:10 and so on, and then the hour is enough.
        later = wanted._replace(clock=wanted.clock + timedelta(minutes=min(self.minutes)))
        if len(self.minutes) == 1 and not wanted.local.minute and (found := next(self._matches(later), None)):
            return found
        span = f"{quoted(self._start_text(self.by_time[0]))} to {quoted(self._start_text(self.by_time[-1]))}"
        raise FieldError(
            f"{self.columns.column.path} has no row at {quoted(first_time)}. Choose from {span}.", "first_time"
        )

    def _matches(self, wanted: Time) -> Iterator[TimedRow]:
        entries, local, instant = self.by_time, wanted.local, None
        if self.zone:
            (instant,) = instants_in_zone([wanted], self.zone)
        elif self.has_offsets and wanted.offset is not None:
            instant = local - wanted.offset
        if wanted.day == NO_DATE:
            yield from (entry for entry in entries if entry.start.local.time() == local.time())
        elif self.is_typical_year:
            if instant and (offset := entries[0].start.offset) is not None:
                local = instant + offset
            yield from (entry for entry in entries if entry.start.local == local)
            yield from (entry for entry in entries if _without_year(entry.start.local) == _without_year(local))
        elif instant:
            yield from (entry for entry in entries if entry.instant == instant)
        else:
            yield from (entry for entry in entries if entry.start.local == local)

    def _start_text(self, entry: TimedRow) -> str:
        """The time by which `first_time` would name this row."""
        local = entry.start.local
        if self.zone and not self.is_typical_year:
            local = entry.instant.replace(tzinfo=UTC).astimezone(self.zone)
        return f"{local:%Y-%m-%d %H:%M}" if self.columns.has_date else f"{local:%H:%M}"


def read_timelines(columns: TimeColumns, order: str, zones: Zones) -> list[Timeline]:
    """The ways in which a file's times may be meant, the most likely first."""
    column = columns.column
    read = list(zip(column.rows, columns.read(order), strict=True))
    while read and not read[-1][1] and not columns.text(read[-1][0])[:1].isdigit():
        read.pop()  # A total or a legend
    rows, shown = [row for row, time in read if time], [time for _, time in read if time]
    unreadable = [row for row, time in read if not time]
    typical = not columns.has_year or is_typical_year(shown, may_skip_leap_day=columns.is_split)
    calendar = in_one_calendar(shown) if typical else shown
    length = (usual_step(sorted(time.local for time in calendar)) or HOUR) if columns.ends else timedelta()
    starts = _earlier(shown, length)

    def timeline(instants: Sequence[datetime | None], zone: ZoneInfo | None) -> Timeline:
        timed = list(zip(rows, starts, instants, strict=True))
        entries = [TimedRow(row, start, instant) for row, start, instant in timed if instant]
        # ENTSO-E keeps an empty row for the hour that the clocks skip, and that is no error.
        nonexistent = [row for row, _, instant in timed if not instant and not is_gap(row.cell(column.index))]
        return Timeline(columns, order, zone, typical, entries, unreadable, nonexistent)

    as_written = instants_without_zone(_earlier(calendar, length))
    if not columns.has_date:
        return [timeline(_day_after_day(as_written), None)]
    if not columns.has_clock:
        return [timeline(as_written, None)]
    if typical:
        return [timeline(as_written, zones.profile)]
    timelines = []
    is_local = any(time.offset is None for time in shown)
    assumed = None if any(time.offset is not None or time.mark in ZONE_MARKS for time in shown) else zones.scenario
    if local_zone := zones.profile or ((implied_zone(columns.words()) or assumed) if is_local else None):
        timelines.append(timeline(instants_in_zone(starts, local_zone), local_zone))
        if length:  # A market names an hour by its start plus one, but a meter by what the clock shows at its end.
            ends = instants_in_zone(shown, local_zone)
            timelines.append(timeline([end and end - length for end in ends], local_zone))
    # A file that names a zone may still have 24 rows every day.
    return timelines if zones.profile else [*timelines, timeline(as_written, None)]


def usual_step(instants: Iterable[datetime]) -> timedelta | None:
    """The commonest step between sorted instants, or the shortest of several that are as common."""
    steps = Counter(after - before for before, after in pairwise(instants) if after > before)
    return min(steps, key=lambda step: (-steps[step], step), default=None)


def _earlier(times: Sequence[Time], length: timedelta) -> Sequence[Time]:
    return [time._replace(clock=time.clock - length) for time in times] if length else times


def _day_after_day(clocks: Sequence[datetime]) -> list[datetime]:
    """With no dates, a time of day that is earlier than the last belongs to the next day."""
    instants = list(clocks[:1])
    for before, after in pairwise(clocks):
        instants.append(instants[-1] + (after - before) % DAY)
    return instants


def _without_year(local: datetime) -> tuple[object, ...]:
    return local.month, local.day, local.time()
