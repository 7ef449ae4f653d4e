"""A typical year of weather: each month comes from another year, and there is usually no 29 February."""

from collections.abc import Sequence
from itertools import pairwise

from ddnd._files.profiles.cells import DAY, Time


def in_one_calendar(times: Sequence[Time]) -> list[Time]:
    """The same days and times in a made-up year, which goes up only where 1 January follows 31 December."""
    days = [(time.day.month, time.day.day) for time in times]
    years_passed = [0]
    for before, after in pairwise(days):
        years_passed.append(years_passed[-1] + ((before, after) == ((12, 31), (1, 1))))
    first_year = 2004 - years_passed[days.index((2, 29))] if (2, 29) in days else 2001
    # Counted from the first of the month, so that a second 29 February cannot fail in a year that has none.
    return [
        time._replace(day=time.day.replace(year=first_year + passed, day=1) + (time.day.day - 1) * DAY)
        for time, passed in zip(times, years_passed, strict=False)
    ]


def is_typical_year(times: Sequence[Time], may_skip_leap_day: bool) -> bool:
    """Whether the times follow one another only if their years are ignored."""
    months = {(time.day.year, time.day.month) for time in times}
    years = {year for year, _ in months}
    if len(years) > 2 and len(months) == len({month for _, month in months}):
        return True  # Twelve months in a row cannot touch three years.
    if len(years) < 2 and not may_skip_leap_day:
        return False
    steps = [after.local - before.local for before, after in pairwise(in_one_calendar(times))]
    if len({step.days < 0 for step in steps if step}) > 1:
        return False  # Shuffled rows would meet the test below by chance.
    return any(
        abs(step) <= DAY < abs(after.local - before.local)
        and 1 in (before.day.day, after.day.day)
        and (may_skip_leap_day or before.day.year != after.day.year)
        for (before, after), step in zip(pairwise(times), steps, strict=True)
    )
