"""A scenario's `timezone`, and the time at which the scenario starts there.

The model only holds the zone's name, because the rules of a zone are read from files.
"""

from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from ddnd._files.profiles.time_zones import zone_name
from ddnd._model.conventions import Conventions
from ddnd._model.errors import FieldError, quoted


def checked_zone(conventions: Conventions) -> str | None:
    """The `timezone` in its proper spelling. Raises `FieldError` if there is no such zone, or no such `start` in it."""
    if conventions.timezone is None:
        return None
    try:
        name = zone_name(conventions.timezone)
    except FieldError as problem:
        raise FieldError(str(problem), "timezone") from None
    if conventions.start:
        written = _start_time(conventions.start, None)
        if not 1 < written.year < 9999:
            raise FieldError(f"the year {written.year} has no local time. Choose another.", "start")
        if not written.tzinfo and _start_time(conventions.start, name).replace(tzinfo=None) != written:
            problem_text = f"{quoted(conventions.start)} does not exist in {name}, where the clocks go forward"
            raise FieldError(f"{problem_text}. Choose an earlier or a later time.", "start")
    return name


def start_time(conventions: Conventions) -> datetime | None:
    """When period 0 begins: in the `timezone` if there is one, and otherwise as `start` is written."""
    return _start_time(conventions.start, conventions.timezone) if conventions.start else None


@lru_cache(maxsize=16)
def _start_time(start: str, timezone: str | None) -> datetime:
    written = TypeAdapter(datetime).validate_python(start)
    if timezone is None:
        return written
    zone = ZoneInfo(timezone)
    return written.replace(tzinfo=written.tzinfo or zone).astimezone(UTC).astimezone(zone)
