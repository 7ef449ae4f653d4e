"""The rows that a profile uses: where they start, and whether they keep step with the periods."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from ddnd._files.profiles.cells import DAY, HOUR, fitting_marks
from ddnd._files.profiles.csv_file import Column, CsvRow
from ddnd._files.profiles.time_columns import TimeColumns
from ddnd._files.profiles.timeline import TimedRow, Timeline, Zones, read_timelines, usual_step
from ddnd._model.errors import FieldError, InputError

_SLACK = 1 / 3600
"""One second, in hours. It lets `period_hours: 0.0833` mean five minutes."""


@dataclass(frozen=True, slots=True)
class Request:
    """What a profile asks of a file."""

    periods: int
    hours: float
    has_hours: bool
    """Whether the scenario gives `period_hours`."""
    first_row: int | None
    first_time: str | None
    resample: bool

    @property
    def has_start(self) -> bool:
        return self.first_row is not None or self.first_time is not None

    @property
    def period_text(self) -> str:
        return f"`period_hours` is {self.hours:g}" if self.has_hours else f"a period lasts {self.hours:g} h"


class Reading(NamedTuple):
    """One reading of a file's times, and the rows that are used of it."""

    timeline: Timeline
    used: Sequence[TimedRow]


@dataclass(frozen=True, slots=True)
class Window:
    """The rows that were selected for a profile."""

    rows: Sequence[CsvRow]
    rows_per_period: int = 1
    warning: str | None = None
    readings: Sequence[Reading] = ()
    """There is none for rows without times, and there are two if the order of day and month is open."""


def rows_in_order(column: Column, request: Request) -> Sequence[CsvRow]:
    """One row a period, whatever their times."""
    start = (request.first_row or 1) - 1
    rows = column.rows[start : start + request.periods]
    if len(rows) < request.periods:
        raise _too_few(column, column.rows[-1], len(rows), request.periods, request)
    return rows


class TimedRows:
    """A file's rows by their times. Dates such as 01/02/2024 are read in both ways, unless the file shows which."""

    def __init__(self, columns: TimeColumns, order: str | None, zones: Zones, hours: float) -> None:
        self._columns = columns
        self._by_order = [read_timelines(columns, each, zones) for each in ([order] if order else columns.orders())]
        if len(self._by_order) == 2:
            first, second = (_close_neighbours(timelines[0], hours) for timelines in self._by_order)
            if first != second:
                del self._by_order[1 if first > second else 0]

    def window(self, request: Request) -> Window:
        outcomes = [_first_that_fits(timelines, request) for timelines in self._by_order]
        windows = [outcome for outcome in outcomes if isinstance(outcome, Window)]
        errors = [outcome for outcome in outcomes if isinstance(outcome, InputError)]
        start_not_found = [error for error in errors if isinstance(error, FieldError)]
        if not windows:
            raise next((error for error in errors if error not in start_not_found), errors[0])
        if start_not_found or windows[0].rows != windows[-1].rows:
            message = "can be read in two ways. Add `dates: day-first` or `dates: month-first`."
            raise self._columns.error(windows[0].rows[0], message)
        return replace(windows[0], readings=[reading for window in windows for reading in window.readings])


def _close_neighbours(timeline: Timeline, hours: float) -> int:
    """How many rows follow the last within a period. With day and month swapped, each midnight is a jump."""
    return sum(0 < _hours_between(*pair) <= hours + _SLACK for pair in pairwise(timeline.by_time))


def _first_that_fits(timelines: Sequence[Timeline], request: Request) -> Window | InputError:
    errors = []
    for timeline in timelines:
        try:
            return _window(timeline, request)
        except InputError as error:
            errors.append(error)
    return errors[0]


def _window(timeline: Timeline, request: Request) -> Window:
    """Take the rows in file order if they match the periods, whatever else the file holds. Otherwise sort them."""
    column, entries = timeline.columns.column, timeline.entries
    if (request.first_row or 1) > len(column.rows):
        raise _too_few(column, column.rows[-1], 0, request.periods, request)
    first = column.rows[(request.first_row or 1) - 1]
    if request.first_time is not None and entries:
        first = timeline.find(request.first_time).row
    start = bisect_left(entries, first.number, key=lambda entry: entry.row.number)
    if start == len(entries):
        timeline.check_rows(first, column.rows[-1])
        raise timeline.not_a_time(first)
    is_sorted = timeline.by_time == entries
    try:
        window = _take(timeline, entries[start:], request, from_row=first)
        if is_sorted or not window.warning:  # A last period that is short here may have its other rows elsewhere.
            used = entries[start : start + len(window.rows)]
            return replace(window, warning=_selection_warning(timeline, used, request) or window.warning)
    except InputError:
        if is_sorted:
            raise
    timeline.check_rows(column.rows[0], column.rows[-1])  # A row with no instant cannot be sorted.
    start = _position(timeline, entries[start]) if request.has_start else 0
    return _take(timeline, timeline.by_time[start:], request, from_row=None)


def _take(timeline: Timeline, entries: Sequence[TimedRow], request: Request, from_row: CsvRow | None) -> Window:
    """Take as many entries as the periods need. They are in file order from `from_row`, or sorted if that is None."""
    column = timeline.columns.column
    per_period = _rows_per_period(timeline, entries[0], request) if request.resample else 1
    needed = request.periods * per_period
    used = checked = entries[:needed]
    if len(entries) > needed:
        # A single row shows no step, and sorting may have picked either of two rows for the last time.
        is_single = needed == 1 and fitting_marks(entries[1].row.cell(column.index))
        if is_single or (from_row is None and entries[needed].instant == used[-1].instant):
            checked = entries[: needed + 1]
    if from_row:
        timeline.check_rows(from_row, checked[-1].row if len(used) == needed else column.rows[-1])
    for before, after in pairwise(checked):
        if abs(_hours_between(before, after) * per_period - request.hours) > _SLACK:
            problem = _explain_step(timeline, entries[0], before, after, request, per_period)
            raise timeline.columns.error(after.row, problem)
    rows = [entry.row for entry in used]
    if (missing := needed - len(rows)) >= per_period:
        ending = "the file ends here" if from_row else "this row has the latest time"
        raise _too_few(column, rows[-1], len(rows), needed, request, ending)
    if not missing:
        return Window(rows, per_period, readings=[Reading(timeline, used)])
    warning = (
        f"is the last time, so the last period is the mean of only {per_period - missing} of its {per_period} rows. "
        "Add rows, or lower `periods`."
    )
    return Window(rows, per_period, str(timeline.columns.error(rows[-1], warning)), [Reading(timeline, used)])


def _hours_between(before: TimedRow, after: TimedRow) -> float:
    return (after.instant - before.instant) / HOUR


def _position(timeline: Timeline, entry: TimedRow) -> int:
    """Where the first row with this entry's instant stands, in the order of time."""
    return bisect_left(timeline.by_time, entry.instant, key=lambda other: other.instant)


def _file_step(timeline: Timeline, first: TimedRow) -> float | None:
    """The usual hours between rows in the day from `first` on. A file may change from hours to quarters part-way."""
    instants = [entry.instant for entry in timeline.by_time]
    day = instants[_position(timeline, first) : bisect_left(instants, first.instant + DAY)]
    step = usual_step(day) or usual_step(instants)
    return step / HOUR if step else None


def _rows_per_period(timeline: Timeline, first: TimedRow, request: Request) -> int:
    step = _file_step(timeline, first) or request.hours
    count = round(request.hours / step)
    if count and abs(count * step - request.hours) <= _SLACK:
        return count
    reason = "`resample` only averages shorter rows" if step > request.hours else "a period must hold whole rows"
    raise timeline.columns.error(
        first.row,
        f"is one of rows that are {step:g} h apart, but {request.period_text}, and {reason}. "
        f"Set `period_hours: {step:.6g}`, or a multiple of that.",
    )


def _explain_step(
    timeline: Timeline, first: TimedRow, before: TimedRow, after: TimedRow, request: Request, per_period: int
) -> str:
    step, expected = _hours_between(before, after), request.hours / per_period
    other = "the row above" if before.row.number + 1 == after.row.number else f"row {before.row.number}"
    needs_zone = timeline.columns.has_date and not (timeline.zone or timeline.has_offsets)
    add_zone = "If the clocks changed there, add the file's time zone, such as `timezone: Europe/Berlin`."
    if step == 0:
        sentences = [
            f"is not later than {other}: the two have the same time.",
            "If the file holds several series, such as one for each node, keep the rows of only one.",
        ]
        if needs_zone:
            sentences.append(add_zone)
        elif timeline.zone:
            sentences.append("If the clocks changed there, put the rows in the order of time.")
        return " ".join(sentences)
    wanted = f"the other rows are {expected:g} h apart" if request.resample else request.period_text
    sentences = [f"is {step:g} h after {other}, but {wanted}."]
    if needs_zone and abs(step - expected - 1) <= _SLACK:
        sentences.append(add_zone)
    if request.resample or step != _file_step(timeline, first):
        sentences.append("Add any missing rows, and remove any extra ones.")
    elif step < expected:
        sentences.append(f"Set `period_hours: {step:.6g}`, or add `resample: mean` to average the rows.")
    else:
        sentences.append(f"Set `period_hours: {step:.6g}`.")
    if not request.resample:
        sentences.append("To take the rows in order whatever their times, add `times: ignore`.")
    return " ".join(sentences)


def _selection_warning(timeline: Timeline, used: Sequence[TimedRow], request: Request) -> str | None:
    """A warning, if the user may have meant other rows than these."""
    if request.first_row is not None:
        return None
    if repeated := next((entry for entry in used if entry.instant in timeline.repeats), None):
        row, problem, fix = repeated.row, "is the time of several rows", "keep one row for each time"
    elif request.first_time is None and timeline.by_time[0].instant < used[0].instant:
        row, problem, fix = timeline.by_time[0].row, "is the earliest time", "choose the start with `first_time`"
    else:
        return None
    first, last = used[0].row, used[-1].row
    message = (
        f"{problem}, but rows {first.number} to {last.number} are used as they stand. If that is right, "
        f"give the start as `first_row: {timeline.columns.column.rows.index(first) + 1}`. If not, {fix}."
    )
    return str(timeline.columns.error(row, message))


def _too_few(
    column: Column, last: CsvRow, found: int, needed: int, request: Request, ending: str = "the file ends here"
) -> InputError:
    advice = f"Add rows{', start earlier' if request.has_start else ''} or lower `periods`."
    return column.error(last, f"{ending}, after {found} of the {needed} rows needed. {advice}")
