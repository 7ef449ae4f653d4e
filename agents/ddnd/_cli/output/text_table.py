"""Tables and a live line of progress: Rich on a terminal, and plain lines anywhere else."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import floor, isfinite, log10
from typing import TYPE_CHECKING, TextIO

from ddnd._cli.output.streams import printable, say

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

_OUTLIER = 100
SLOW_SECONDS = 1.0


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    header: Sequence[str]
    """A heading may have two lines."""
    rows: Sequence[Sequence[str]]
    names: int = 1
    """The leading columns that hold text. The others hold numbers."""
    footnote: str = ""

    def lines(self) -> list[str]:
        upper, _, lower = zip(*(heading.rpartition("\n") for heading in self.header), strict=True)
        grid = [[printable(cell) for cell in row] for row in (upper, lower, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        aligned = [
            "  ".join(
                cell.ljust(width) if index < self.names else cell.rjust(width)
                for index, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in grid
        ]
        return [line for line in (self.title, *aligned, self.footnote) if line]

    def rich(self) -> "RenderableType":
        from rich import box, table
        from rich.console import Group
        from rich.text import Text

        grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, heading in enumerate(self.header):
            grid.add_column(
                Text(printable(heading)), justify="left" if index < self.names else "right", overflow="fold"
            )
        for row in self.rows:
            grid.add_row(*(Text(printable(cell)) for cell in row))
        parts: list[RenderableType] = [Text(self.title, "bold cyan"), grid, Text(self.footnote, "dim")]
        return Group(*filter(None, parts))


class Figures:
    """Writes numbers of one sort with the same decimals, which give the largest about five digits."""

    def __init__(self, values: Iterable[float], digits: int = 5) -> None:
        self._largest = max((abs(value) for value in values if isfinite(value)), default=0.0) or 1.0
        self._decimals = min(max(digits - 1 - floor(log10(self._largest)), 0), 12)

    @classmethod
    def for_prices(cls, prices: Iterable[float], digits: int = 5) -> "Figures":
        """Where a part has no solution its price runs to a cap, which must not take the others' decimals away."""
        sizes = sorted(abs(price) for price in prices if price and isfinite(price))
        return cls((size for size in sizes if size <= _OUTLIER * sizes[(len(sizes) - 1) // 2]), digits)

    def __call__(self, value: float | None) -> str:
        if value is None:
            return ""
        if abs(value) >= min(_OUTLIER * self._largest, 1e15):
            return f"{value:.3e}"
        return f"{value:z,.{self._decimals}f}"

    def is_zero(self, value: float) -> bool:
        return round(value, self._decimals) == 0


def is_terminal(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def show_tables(tables: Iterable[Table]) -> None:
    for table in tables:
        say()
        if is_terminal(sys.stdout):
            from rich.console import Console

            Console().print(table.rich())
        else:
            say("\n".join(table.lines()))


class Ticker:
    """The state of a run. A terminal redraws it in place; a log gets a line now and then."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._live: Live | None = None
        self._terminal = is_terminal(stream)
        self._due, self._gap = 0.0, 0.5

    def update(self, line: str, detail: Table | None = None, *, urgent: bool = False, calm: bool = False) -> None:
        """A log gets what is `urgent` at once, what is `calm` never, and the rest ever more rarely."""
        now = time.monotonic()
        if not urgent and (now < self._due or (calm and not self._terminal)):
            return
        if self._terminal:
            self._due = now + 0.1
            self._draw(line, detail)
        else:
            self._gap = 1.0 if urgent else min(2 * self._gap, 10.0)
            self._due = now + self._gap
            self.print(line)

    def print(self, line: str) -> None:
        """A line that stays."""
        if self._live:
            self._live.console.print(_folded(line), markup=False, emoji=False, highlight=False, soft_wrap=True)
        elif self._stream is sys.stdout:
            say(line)
        else:
            with suppress(OSError):
                print(printable(line), file=self._stream, flush=True)

    def close(self) -> None:
        if self._live:
            with suppress(OSError):
                self._live.stop()
            self._live = None

    def _draw(self, line: str, detail: Table | None) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.text import Text

        with suppress(OSError):  # The terminal has gone, and the hang-up is about to stop the run.
            if not self._live:
                console = Console(file=self._stream)
                self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
                self._live.start()
            self._live.update(Group(Text(_folded(line), "bold"), *([detail.rich()] if detail else [])), refresh=True)


@contextmanager
def progress_if_slow(describe: Callable[[], str]) -> Iterator[None]:
    """If the block takes more than a moment, keep saying on standard error what it is doing, and for how long."""
    ticker, done, start = Ticker(sys.stderr), threading.Event(), time.monotonic()

    def report() -> None:
        while not done.wait(SLOW_SECONDS):
            ticker.update(f"{describe()} ({time.monotonic() - start:.0f} s)")

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        ticker.close()


def _folded(line: str) -> str:
    """Breaks a line that is too wide for the terminal between its fields, which two spaces set apart."""
    width, (first, *fields) = shutil.get_terminal_size().columns, printable(line).split("  ")
    rows = [first]
    for field in fields:
        if rows[-1] and len(rows[-1]) + 2 + len(field) > width:
            rows.append("")
        rows[-1] += f"  {field}"
    return "\n".join(rows)
