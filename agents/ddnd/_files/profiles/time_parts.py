"""Which columns of a CSV file hold its times, judged by their names and their first cells."""

import re
import unicodedata
from collections.abc import Sequence

from ddnd._files.profiles.cells import NO_DATE, any_time, read_serial
from ddnd._files.profiles.csv_file import Column, CsvRow
from ddnd._files.profiles.time_zones import ZONE_MARKS

LARGEST = {"year": 9999, "month": 12, "day": 31, "hour": 99, "minute": 60, "interval": 12}

_PART_NAMES = {
    "year": "year yr jahr annee an ano anno jaar rok ar vuosi",
    "month": "month mo mon monat mois mes mese maand miesiac manad maned kuukausi",
    "day": "day dy dayofmonth tag jour dia giorno dag dzien paiva",
    "hour": "hour hr he hb hourending hourofday stunde heure hora ora uur godzina timme tunti",
    "minute": "minute minutes min minuten minuto minuti minuut minuta minut minutt minuutti",
    "interval": "interval",
    "flag": "dstflag repeatedhourflag repeathourflag repeatedhour",
    "zone": "timezone tz zeitzone",
    "serial": "time date datetime timestamp snapshot datum zeit",
}
_PARTS = {name: part for part, names in _PART_NAMES.items() for name in names.split()}
_START_WORDS = {"start", "starting", "begin", "beginning", "hb", "from", "von", "anfang", "beginn", "debut"}
_END_WORDS = {"end", "ending", "ended", "he", "to", "bis", "ende", "fin"}
_MARKET_WORDS = {"delivery", "opr"}
_OTHER_WORDS = {"local", "market", "operating", "trading", "number", "ept", "cpt", *map(str.lower, ZONE_MARKS)}
_QUALIFIERS = (_START_WORDS | _END_WORDS | _MARKET_WORDS | _OTHER_WORDS) - _PARTS.keys()
_COUNT = re.compile("(?:HE? ?)?([0-9]+(?:[.,][0-9]+)?(?:E[-+]?[0-9]+)?) ?[X*]?", re.IGNORECASE)
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def find_parts(column: Column) -> dict[str, int]:
    """The column of each part of the time, or nothing if the file has no times.

    The parts are a whole `stamp`; or a `date`, or a `year`, `month` and `day`, with a `clock` or an `hour`, and perhaps
    a `minute` or an `interval`. A `flag` marks a repeated hour, and a `zone` holds marks such as EDT.
    """
    sample = [row for row in column.rows[:4] if row.cells]
    found = _candidates(column, sample)

    def distinct(parts: Sequence[str], rows: Sequence[CsvRow]) -> int:
        return len({tuple(row.cell(found[part]) for part in parts if part in found) for row in rows})

    if "stamp" in found:
        wanted = ["stamp"]
    else:
        date = ["date"] if "date" in found else ["year", "month", "day"] if {"month", "day"} <= found.keys() else []
        clock = ["clock"] if "clock" in found else []
        if date and not clock and "hour" in found:
            clock = ["hour", "minute"]
            # An `interval` divides the hour only where rows share their hours. Elsewhere it numbers something else.
            if "minute" not in found and distinct(date + clock, column.rows) < 0.75 * len(column.rows):
                clock = ["hour", "interval"]
        if not clock and (not date or distinct(date, sample) == 1 < len(sample)):
            return {}  # There are no dates, or many rows to a day and nothing says which is when.
        wanted = date + clock
    return {part: found[part] for part in [*wanted, "flag", "zone"] if part in found}


def is_named_start(column: Column, index: int) -> bool:
    return not _START_WORDS.isdisjoint(_title_words(column, index))


def is_named_end(column: Column, index: int) -> bool:
    return not _END_WORDS.isdisjoint(_title_words(column, index)) and not is_named_start(column, index)


def is_market_hour(column: Column, index: int) -> bool:
    """ERCOT's `Delivery Hour` and CAISO's `OPR_HR` count from 1, though their names do not say so."""
    return not _MARKET_WORDS.isdisjoint(_title_words(column, index))


def read_count(cell: str) -> int | None:
    """A whole number in a time, such as 2, 2.0 or HE02. An hour that comes twice may be 02X or 2* the second time."""
    if not (count := _COUNT.fullmatch(cell)):
        return None
    number = float(count[1].replace(",", "."))
    return int(number) if number.is_integer() and number <= LARGEST["year"] else None


def _candidates(column: Column, sample: Sequence[CsvRow]) -> dict[str, int]:
    """The first column for each part, but one of starts comes before one of ends."""
    found: dict[str, int] = {}
    for index in range(max((len(row.cells) for row in sample), default=0)):
        part = _part(column.titles(index), [row.cell(index) for row in sample])
        if part and (part not in found or (is_named_start(column, index) and is_named_end(column, found[part]))):
            found[part] = index
    if (minute := found.get("minute")) is not None and "min" in _title_words(column, minute):
        is_minimum = "max" in _title_words(column, minute + 1)
        if is_minimum or minute - 1 != found.get("hour"):
            del found["minute"]
    if "stamp" in found and ("hour" in found or "clock" in found):
        cells = (row.cell(found["stamp"]) for row in column.rows[:400])
        stamps = [stamp for cell in cells if (stamp := any_time(cell) or read_serial(cell))]
        if len(set(stamps)) < len(stamps) and not any(stamp.clock for stamp in stamps):
            found["date"] = found.pop("stamp")  # A spreadsheet has added midnight to each date.
    return found


def _part(titles: Sequence[str], cells: Sequence[str]) -> str | None:
    if time := next(filter(None, map(any_time, cells)), None):
        if time.day == NO_DATE:
            return "clock"
        return "stamp" if any(":" in cell for cell in cells) else "date"
    counts = [count for cell in cells if (count := read_count(cell)) is not None]
    for title in titles:
        words = _words(re.sub(r"[(\[].*[)\]]", "", title))
        part = _PARTS.get("".join(word for word in words if word not in _QUALIFIERS))
        if part == "serial" and read_serial(cells[0]):
            return "stamp"
        if part == "flag" or (part == "zone" and cells[0].upper() in ZONE_MARKS):
            return part
        if part in LARGEST and counts and max(counts) <= LARGEST[part]:
            return part
    return None


def _words(title: str) -> list[str]:
    """In small letters and without accents: `HourEnding` and `hour_ending` are the same two words."""
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    return [word.lower() for word in _WORD.findall(plain)]


def _title_words(column: Column, index: int) -> set[str]:
    """The words above a column. Where they are run together, as in `INTERVALENDTIME`, the one that matters."""
    words = (word for title in column.titles(index) for word in _words(title))
    return {re.sub("^(interval|period|hour)|(date)?time$", "", word) for word in words}
