"""Arranges panels into a figure.

Each panel has its own title, axes and legend, inside its own rectangle of the figure. So the page can cut the panels
apart, and stack them on a narrow screen.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from io import BytesIO
from math import ceil
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image  # Matplotlib brings it.

from ddnd._reports.figures.style import BLACK, PAGE_WIDTH, plain_label
from ddnd._reports.markup import Picture

# All lengths are in inches.
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.62, 0.2, 0.36, 0.4
_MAP_MARGIN = 0.05
_PLOT_HEIGHT = 1.5
_TEXT_ROW = 0.15
_LEGEND_KEY, _LETTER = 0.36, 0.056
_GAP = 0.12


@dataclass(slots=True)
class Panel:
    axes: Axes
    section: str
    """The part of the page in which it is shown."""
    title: str
    legend: list[Artist] = field(default_factory=list)
    box: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    """Its left, top, right and bottom, from the figure's top left corner."""


class Sheet:
    """A figure that is being drawn. Add panels, draw in their axes, and then call `finish`."""

    def __init__(self) -> None:
        self.figure = Figure()
        self.panels: list[Panel] = []

    def add(self, section: str, title: str, label: str = "") -> Panel:
        """`label` is that of the vertical axis."""
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.set_ylabel(plain_label(label, 32))
        axes.yaxis.set_major_formatter(_tick_label)
        self.panels.append(Panel(axes, section, title))
        return self.panels[-1]

    def finish(self, notes: Sequence[str] = (), height: float = _PLOT_HEIGHT, wide: bool = False) -> "Sheet | None":
        """Place the panels, with the `notes` below them. Returns None if there is no panel.

        `height` is that of each plot, and a `wide` panel has a row to itself.
        """
        if not self.panels:
            return None
        columns = 1 if wide else 3 if len(self.panels) == 3 else min(len(self.panels), 2)
        width, top = PAGE_WIDTH if wide else PAGE_WIDTH / max(columns, 2), 0.0
        for first in range(0, len(self.panels), columns):
            row = self.panels[first : first + columns]
            legend_rows = max(ceil(len(panel.legend) / _legend_columns(panel, width)) for panel in row)
            bottom = top + _TOP + height + _below_plot(row[0]) + _TEXT_ROW * legend_rows + _GAP
            for column, panel in enumerate(row):
                panel.box = column * width, top, (column + 1) * width, bottom
            top = bottom
        self.figure.set_size_inches(columns * width, top + _TEXT_ROW * len(notes) + _GAP * bool(notes))
        for panel in self.panels:
            self._place(panel, height)
        if notes:
            self.figure.text(*self._point(_GAP, top), "\n".join(notes), fontsize=7, va="top", linespacing=1.4)
        return self

    def pictures(self, saved: Path) -> Iterator[Picture]:
        """Cut the figure's saved PNG file into its panels."""
        with Image.open(saved) as image:
            scale = image.width / self.figure.get_figwidth()
            for panel in self.panels:
                left, top, right, bottom = (round(scale * edge) for edge in panel.box)
                file = BytesIO()
                image.crop((left, top, right, bottom)).convert("RGB").save(file, "png")
                yield Picture(panel.section, panel.title, (right - left) / scale, file.getvalue())

    def _place(self, panel: Panel, height: float) -> None:
        left, top, right, _ = panel.box
        before, after = (_LEFT, _RIGHT) if panel.axes.axison else (_MAP_MARGIN, _MAP_MARGIN)
        x0, y0 = self._point(left + before, top + _TOP + height)
        x1, y1 = self._point(right - after, top + _TOP)
        panel.axes.set_position((x0, y0, x1 - x0, y1 - y0))
        title = panel.axes.set_title(plain_label(panel.title), loc="left", pad=10)
        title.set_fontsize(min(9.0, 9 * (right - left - before) / (0.072 * len(panel.title))))
        if panel.legend:
            panel.axes.legend(
                handles=panel.legend,
                loc="upper center",
                bbox_to_anchor=self._point((left + right) / 2, top + _TOP + height + _below_plot(panel)),
                bbox_transform=self.figure.transFigure,
                ncols=_legend_columns(panel, right - left),
                labelcolor=BLACK,
                borderaxespad=0,
                handlelength=1.5,
                labelspacing=0.45,
            )

    def _point(self, x: float, y: float) -> tuple[float, float]:
        """Convert inches from the top left corner to fractions of the figure."""
        width, height = self.figure.get_size_inches()
        return x / width, 1 - y / height


def _below_plot(panel: Panel) -> float:
    return _BOTTOM if panel.axes.axison else _GAP


def _legend_columns(panel: Panel, width: float) -> int:
    longest = max((len(str(entry.get_label())) for entry in panel.legend), default=0)
    return max(1, int(width / (_LEGEND_KEY + _LETTER * longest)))


def _tick_label(value: float, _: float) -> str:
    """A short label, because the margin is fixed."""
    factor, prefix = (1e9, "G") if abs(value) >= 1e9 else (1e6, "M") if abs(value) >= 1e6 else (1e3, "k")
    text = f"{value / factor:.6g}{prefix}" if abs(value) >= 1e4 else f"{round(value, 12):z.6g}"
    return text.replace("-", "−")
