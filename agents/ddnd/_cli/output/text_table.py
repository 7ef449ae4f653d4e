"""A table, drawn by Rich on a terminal and as plain lines anywhere else."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ddnd._cli.output.streams import is_terminal, print_result, printable

if TYPE_CHECKING:
    from rich.console import RenderableType


@dataclass(frozen=True, slots=True)
class TextTable:
    title: str
    header: Sequence[str]
    """A heading may have two lines."""
    rows: Sequence[Sequence[str]]
    names: int = 1
    """How many leading columns hold text and are aligned left. The others hold numbers."""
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


def show_tables(tables: Iterable[TextTable]) -> None:
    for table in tables:
        print_result()
        if is_terminal(sys.stdout):
            from rich.console import Console

            Console().print(table.rich())
        else:
            print_result("\n".join(table.lines()))
