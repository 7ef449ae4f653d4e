"""Converts the times that a file shows to instants, which stay evenly spaced when the clocks change."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from ddnd._files.profiles.cells import HOUR, Time
from ddnd._model.errors import FieldError, hint, quoted

REPEATED = "DST"
"""The mark of the second of two hours with the same time, as ERCOT writes it."""
_SUMMER_TIMES = {
    "WEST": ("WET", "Europe/Lisbon"),
    "BST": ("GMT", "Europe/London"),
    "CEST": ("CET", "Europe/Brussels"),
    "MESZ": ("MEZ", "Europe/Berlin"),
    "EEST": ("EET", "Europe/Athens"),
    "ADT": ("AST", "America/Halifax"),
    "EDT": ("EST", "America/New_York"),
    "CDT": ("CST", "America/Chicago"),
    "MDT": ("MST", "America/Denver"),
    "PDT": ("PST", "America/Los_Angeles"),
    "AEDT": ("AEST", "Australia/Sydney"),
    "NZDT": ("NZST", "Pacific/Auckland"),
}
"""For each mark of summer time, the mark of standard time and a zone that uses the two."""
_STANDARD_TIMES = {standard for standard, _ in _SUMMER_TIMES.values()}
ZONE_MARKS = {"UTC", *_SUMMER_TIMES, *_STANDARD_TIMES}


def zone_name(value: object) -> str:
    """The IANA name in its proper spelling."""
    name = str(value).strip().replace(" ", "_")
    if _load(name):
        return name
    if not (names := {known.casefold(): known for known in sorted(available_timezones())}):
        raise FieldError("this computer has no list of time zones. Install one with: pip install tzdata")
    if name.casefold() in names:
        return names[name.casefold()]
    by_mark = [zone for summer, (standard, zone) in _SUMMER_TIMES.items() if name.upper() in (summer, standard)]
    by_city = [known for folded, known in names.items() if folded.endswith(f"/{name.casefold()}")]
    near = by_mark or by_city
    advice = hint(near[0] if near else name, names.values())
    if not advice.endswith("?"):
        advice = "Write an IANA name, such as Europe/Berlin or America/Chicago."
    raise FieldError(f"{quoted(value)} is not a time zone. {advice}")


def implied_zone(marks: Collection[str]) -> ZoneInfo | None:
    """The zone that a mark of summer time stands for. One of standard time says nothing: it may hold all year."""
    return next((_load(zone) for summer, (_, zone) in _SUMMER_TIMES.items() if summer in marks), None)


def instants_in_zone(times: Sequence[Time], zone: ZoneInfo) -> list[datetime | None]:
    """Each time in UTC, or None if the clocks skip it."""
    repeated = _repeated(times)
    choices = [_possible_instants(time, zone, time.mark == REPEATED and time.local in repeated) for time in times]
    # Without marks, only the order of the rows tells the two passes of a repeated hour apart.
    if rising := _rising(choices):
        return rising
    if falling := _rising(choices[::-1]):
        return falling[::-1]
    return [instants[0] if instants else None for instants in choices]


def instants_without_zone(times: Sequence[Time]) -> list[datetime]:
    """Instants on a scale of their own. A time with no offset has that of the one before it."""
    repeated = _repeated(times)
    changes = sorted({local.replace(minute=0, second=0) + HOUR for local in repeated})
    offset = next((time.offset for time in times if time.offset is not None), None)
    instants = []
    for time in times:
        offset = offset if time.offset is None else time.offset
        repeats = bisect_right(changes, time.local) + (time.mark == REPEATED and time.local in repeated)
        instants.append(time.local + repeats * HOUR if offset is None else time.local - offset)
    return instants


def _load(name: str) -> ZoneInfo | None:
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(name)
    return None


def _repeated(times: Sequence[Time]) -> set[datetime]:
    """The times that occur with the mark and without. Some files mark all of summer time so, which does not count."""
    marked = {time.local for time in times if time.mark == REPEATED}
    twice = marked.intersection(time.local for time in times if time.mark != REPEATED)
    return {local for local in twice if local - HOUR not in marked}


def _possible_instants(time: Time, zone: ZoneInfo, is_repeat: bool) -> list[datetime]:
    local = time.local
    if time.offset is not None:
        return [local - time.offset]
    before, after = zone.utcoffset(local), zone.utcoffset(local.replace(fold=1))
    assert before is not None
    assert after is not None
    if before < after:
        return []
    if before == after or time.mark in _SUMMER_TIMES:
        return [local - before]
    if is_repeat or time.mark in _STANDARD_TIMES:
        return [local - after]
    return [local - before, local - after]


def _rising(choices: Sequence[Sequence[datetime]]) -> list[datetime | None] | None:
    """One of each row's instants, so that each is later than the last, if that can be done."""
    chosen: list[datetime | None] = []
    last = datetime.min
    for instants in choices:
        instant = next((instant for instant in instants if instant > last), None)
        if instants and instant is None:
            return None
        chosen.append(instant)
        last = instant or last
    return chosen
