"""A row of panels, one for each carrier, and the ways of drawing many series in them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from ddnd._model.arrays import Floats
from ddnd._reports.figures.style import (
    BLACK,
    BLUE,
    COLOURS,
    DASHES,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    plain_label,
)

Style = dict[str, Any]

KINDS: dict[str, tuple[str, str]] = {
    "renewable": ("renewable", GREEN),
    "chp": ("CHP", ORANGE),
    "fuel": ("fuel", "#3A3A3A"),
    "gas": ("gas supply", PURPLE),
    "grid": ("grid", "#8C6D31"),
    "converter": ("converter", VERMILION),
    "storage": ("storage", SKY),
    "load": ("load", BLUE),
}
"""The label and the colour of each kind of device."""
MOST_BODIES = 16
MOST_LINES = 7
"""With more series than these, a few are named and the rest are grey."""
_NAMED_OF_MANY = 5
_MOST_VECTOR_POINTS = 30_000
LONGEST_NAME = 18


def carrier_panels(
    figure: Figure | SubFigure, carriers: Sequence[str], label: str, titles: Sequence[str] | None = None
) -> dict[str, Axes]:
    panels = dict(zip(carriers, figure.subplots(1, len(carriers), squeeze=False)[0], strict=True))
    for axes, title in zip(panels.values(), titles or carriers, strict=True):
        axes.set_title(title, loc="left")
        axes.set_ylabel(plain_label(label))
    return panels


def choose_styles(sizes: Mapping[str, float], most: int) -> dict[str, Style]:
    """Give each name its own style. If there are more than `most`, only the largest few get one."""
    names = list(sizes)
    if len(names) > most:
        largest = set(sorted(names, key=lambda name: -sizes[name])[:_NAMED_OF_MANY])
        names = [name for name in names if name in largest]
    # Neighbours in the legend differ in dash as well as colour, which survives printing in grey.
    return {
        name: {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}
        for index, name in enumerate(names)
    }


def size_of(values: Floats) -> float:
    """How large a series is over its second half, when the transients are gone."""
    settled = np.abs(values[len(values) // 2 :])
    return float(settled[np.isfinite(settled)].max(initial=0.0))


def draw_bundle(axes: Axes, x: Floats, series: Sequence[Floats], colour: str, width: float, order: float = 2) -> None:
    """Draw many series in one colour. Very many are rasterised, or the SVG file would be huge."""
    if series:
        lines = [np.column_stack([x, values]) for values in series]
        bundle = LineCollection(lines, colors=colour, linewidths=width, zorder=order)
        bundle.set_rasterized(len(series) * len(x) > _MOST_VECTOR_POINTS)
        axes.add_collection(bundle)
        axes.autoscale_view()


def draw_named(axes: Axes, x: Floats, series: Mapping[str, Floats], styles: Mapping[str, Style]) -> None:
    draw_bundle(axes, x, [values for name, values in series.items() if name not in styles], GREY, 0.5, order=1.5)
    for name, values in series.items():
        if name in styles:
            axes.plot(x, values, **styles[name])


def named_legend(styles: Mapping[str, Style], count: int) -> list[Artist]:
    entries: list[Artist] = [
        Line2D([], [], label=plain_label(name, LONGEST_NAME), **style) for name, style in styles.items()
    ]
    if count > len(styles):
        entries.append(Line2D([], [], color=GREY, linewidth=0.8, label=f"{count - len(styles)} others"))
    return entries


def legend_below(figure: Figure | SubFigure, entries: Sequence[Artist]) -> None:
    longest = max((len(str(entry.get_label())) for entry in entries), default=0)
    columns = max(1, int(figure.bbox.width / figure.dpi / (0.5 + 0.065 * longest)))
    figure.legend(handles=entries, loc="outside lower center", ncols=columns, labelcolor=BLACK)


def draw_with_legend(axes: Axes, x: Floats, series: Mapping[str, Floats]) -> None:
    """Draw series that only this panel has, such as one carrier's lines, with a legend of their own."""
    styles = choose_styles({name: size_of(values) for name, values in series.items()}, MOST_LINES)
    draw_named(axes, x, series, styles)
    entries = named_legend(styles, len(series))
    longest = max((len(str(entry.get_label())) for entry in entries), default=0)
    columns = 3 if longest <= 4 else 2 if longest <= 10 else 1
    axes.legend(handles=entries, loc="upper center", bbox_to_anchor=(0.5, -0.26), ncols=columns, borderaxespad=0)
