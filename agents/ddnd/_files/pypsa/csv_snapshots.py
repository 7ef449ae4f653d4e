"""The snapshots of a CSV folder. PyPSA pairs a series' rows with them by position, so the order is checked here."""

from collections.abc import Sequence
from datetime import datetime, timezone
from itertools import pairwise

from ddnd._files.profiles.cells import NO_DATE, ORDERS, read_serial, read_time
from ddnd._files.pypsa.csv_table import CsvTable
from ddnd._model.errors import hint, quoted
from ddnd._model.fields import keyword

_LEVELS = ("snapshot", "period", "timestep")
_WEIGHTS = ("objective", "stores", "generators", "weightings")


class Snapshots:
    def __init__(self, table: CsvTable | None) -> None:
        self.columns: dict[str, list[str]] = {}
        """The table as PyPSA writes it."""
        self._labels = [["now"]]
        """Each column by which a series may name its rows."""
        if table:
            self._read(table)

    def check_rows(self, table: CsvTable, title: str) -> None:
        """Raise `InputError` unless a series has the snapshots' rows. `title` is that of the column that names them."""
        labels, count = table.columns[title], len(self._labels[0])
        if len(labels) != count:
            raise table.error(f"there are {len(labels)} rows for {count} snapshots. Give each snapshot one row.")
        if labels in self._labels:
            return
        table.check_unique(title)
        if any(sorted(labels) == sorted(known) for known in self._labels) or not _may_rise(labels):
            raise table.error("the rows are not in the order of snapshots.csv. Sort both files alike.")

    def _read(self, table: CsvTable) -> None:
        titles = {keyword(title): title for title in table.columns}
        others = [title for title in table.columns if keyword(title) not in (*_LEVELS, *_WEIGHTS)]
        index = "" if "" in others else next((title for title in others if title == next(iter(table.columns))), None)
        for title in others:
            if title != index:
                raise table.error(f"there is no such column. {hint(title, ('snapshot', *_WEIGHTS[:3]))}", title=title)
        if not table.lines or len(titles) < len(table.columns) or (index is None and not titles.keys() & _LEVELS):
            raise table.error("this is no list of snapshots. Give it one column `snapshot`, and a row for each.")
        names = [titles[level] for level in _LEVELS if level in titles]
        self._labels = [table.columns[title] for title in (*names, *(() if index is None else [index]))]
        if index is not None:
            table.check_unique(index)
            if names and not _may_rise(table.columns[index]):
                raise table.error("the rows are out of order. Sort them by their numbers.")
        self.columns[""] = self._labels[-1] if not names else [str(row) for row in range(len(table.lines))]
        for word, title in titles.items():
            if word in (*_LEVELS, *_WEIGHTS):
                self.columns[word] = table.numbers(title) if word in _WEIGHTS else table.columns[title]
                table.check_filled(title, self.columns[word])
        if names == [titles.get("snapshot")]:
            table.check_unique(names[0])
            self.columns["snapshot"] = _unambiguous(table, names[0])


def _unambiguous(table: CsvTable, title: str) -> list[str]:
    """Times in ISO form, since pandas would take 01/02/2026 for a day in January, and 46377.5 for one in 1970."""
    readings = _readings(cells := table.columns[title])
    if len(readings) > 1:
        # Hours that pass midnight show which number is the day.
        readings = [times for times in readings if len({b - a for a, b in pairwise(times)}) <= 1] or readings
    if len(readings) > 1:
        fix = "Write the year first, as in 2026-01-31."
        raise table.error(f"{quoted(cells[0])} may begin with the day or with the month. {fix}", 0, title)
    return [time.isoformat(" ") for time in readings[0]] if readings else cells


def _may_rise(labels: Sequence[str]) -> bool:
    """False for numbers or times that are out of order."""
    if all(label.isdecimal() and len(label) < 20 for label in labels):
        return all(int(one) < int(other) for one, other in pairwise(labels))
    readings = _readings(labels)
    return not readings or any(times == sorted(times) for times in readings)


def _readings(cells: Sequence[str]) -> list[list[datetime]]:
    """The different ways in which all cells are times."""
    candidates = [[read_time(cell, order) for cell in cells] for order in ORDERS]
    if not all(cell.isdecimal() for cell in cells):
        candidates.append([read_serial(cell) for cell in cells])
    readings: list[list[datetime]] = []
    for candidate in candidates:
        found = [time for time in candidate if time and time.day != NO_DATE]
        if len(found) == len(cells) and len({time.offset is None for time in found}) == 1:
            times = [t.local if t.offset is None else t.local.replace(tzinfo=timezone(t.offset)) for t in found]
            readings += [times] * (times not in readings)
    return readings
