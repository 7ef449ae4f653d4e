"""Draws who sells how much to whom at the end of a run: the paper's Figure 3."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.patheffects import withStroke

from ddnd._model.arrays import Floats
from ddnd._model.lines import Line
from ddnd._reports.figures.body_positions import MOST_ON_A_CIRCLE, place_bodies
from ddnd._reports.figures.panels import legend_below
from ddnd._reports.figures.style import BLACK, BLUE, GREY, ORANGE, PAGE_WIDTH, SKY, VERMILION, new_figure, plain_label
from ddnd._reports.report_data import ReportData

MOST_LABELLED = 30
MOST_DRAWN = 120
"""A system with more bodies is reduced to about half this many, at the lines with the largest flows."""
_ROLES = {1: ("sells", "o", ORANGE), -1: ("buys", "s", SKY), 0: ("no trade", "D", "#DDDDDD")}
_LABEL_POSITIONS = np.linspace(0.28, 0.52, 7)[:, None]
"""The fractions of a line's length at which its label may be placed, clear of the arrow's head."""
_LONGEST_NAME_INSIDE = 6
_HALO = withStroke(linewidth=1.5, foreground="white")
_NEGLIGIBLE_SHARE = 1e-3
"""A quantity below this share of the largest injection is drawn as none."""


def trading_figure(data: ReportData) -> Figure | None:
    if not data.line_carriers or not data.curves.periods:
        return None
    bodies, lines = _busiest(data)
    index = {body: number for number, body in enumerate(bodies)}
    pairs = [(index[line.source], index[line.target]) for line in lines.values()]
    places = dict(zip(bodies, place_bodies(len(bodies), pairs), strict=True))
    carriers, small = data.line_carriers, len(bodies) <= MOST_ON_A_CIRCLE
    if small:
        figure = new_figure(max(PAGE_WIDTH * len(carriers) / 3, 0.6 * PAGE_WIDTH), 2.95)
    else:
        figure = new_figure(PAGE_WIDTH, len(carriers) * (3.9 if len(bodies) <= MOST_LABELLED else 4.6) + 0.3)
    grid = figure.subplots(*((1, len(carriers)) if small else (len(carriers), 1)), squeeze=False)
    entries: dict[str, Artist] = {}
    for carrier, axes in zip(carriers, grid.flat, strict=True):
        chart = _Map(data, axes, places, entries)
        widest = chart.draw_lines({name: line for name, line in lines.items() if line.carrier == carrier})
        chart.draw_bodies(carrier)
        whole = len(bodies) == len(data.scenario.bodies)
        extent = "" if whole else f", the {len(bodies)} bodies at the busiest lines"
        extent += "" if chart.labelled else f", widest arrow {_short(widest)}"
        axes.set_title(plain_label(f"{carrier} ({data.units.power}){extent}"), loc="left")
        axes.margins(0.17 if small else 0.06, 0.17 if small else 0.09)
        axes.set_aspect("equal", adjustable="datalim")  # A bowed line's number is placed for equal scales.
        axes.set_axis_off()
    legend_below(figure, sorted(entries.values(), key=lambda entry: "line" in str(entry.get_label())))
    return figure


class _Map:
    """One carrier's panel. It adds the legend entries that it needs to `entries`, which all panels share."""

    def __init__(self, data: ReportData, axes: Axes, places: Mapping[str, Floats], entries: dict[str, Artist]) -> None:
        self.axes, self.places, self.entries = axes, places, entries
        self.period, self.live = data.curves.periods[-1], data.network.live_lines()
        sizes = [abs(value) for values in self.period.injections.values() for value in values.values()]
        self.negligible = _NEGLIGIBLE_SHARE * max(sizes, default=0.0)
        self.labelled = len(places) <= MOST_LABELLED
        self.radius = 13.0 if self.labelled else 4.0

    def draw_lines(self, lines: Mapping[str, Line]) -> float:
        """Draw each line as an arrow, and return the largest flow."""
        largest = max((abs(self.period.flows.get(name, 0.0)) for name in lines), default=0.0)
        seen: Counter[frozenset[str]] = Counter()
        captions: list[tuple[str, Floats]] = []
        for name, line in lines.items():
            flow = self.period.flows.get(name, 0.0)
            ends = (line.source, line.target) if flow >= 0 else (line.target, line.source)
            # Parallel lines bow out to alternate sides.
            rank = seen[frozenset(ends)]
            seen[frozenset(ends)] += 1
            bow = 0.35 * ((rank + 1) // 2) * (-1) ** rank * (1 if ends[0] < ends[1] else -1)
            if name not in self.live:
                label, colour, dash, text = "line out", GREY, ":", "out"
            elif abs(flow) >= line.capacity_in(0) * (1 - _NEGLIGIBLE_SHARE):
                label, colour, dash, text = "line full", VERMILION, "-", f"{_short(abs(flow))} full"
            else:
                label, colour, dash, text = "line", BLUE, "-", _short(abs(flow)) if abs(flow) > self.negligible else "0"
            self.entries[label] = Line2D([], [], color=colour, linewidth=1.5, label=label)
            self.entries[label].set(linestyle=dash)
            start, end = (self.places[body] for body in ends)
            width = (0.7 if self.labelled else 0.4) + 2.4 * abs(flow) / (largest or 1.0)
            arrow = FancyArrowPatch(
                tuple(start),
                tuple(end),
                arrowstyle="-|>" if abs(flow) > self.negligible and name in self.live else "-",
                connectionstyle=f"arc3,rad={bow}",
                mutation_scale=(7 if self.labelled else 4) + width,
                shrinkA=self.radius + 1,
                shrinkB=self.radius + 2,
            )
            arrow.set(color=colour, linestyle=dash, linewidth=width, joinstyle="miter", capstyle="butt")
            self.axes.add_patch(arrow)
            if self.labelled or label == "line full":
                span = end - start
                aside = 2 * bow * _LABEL_POSITIONS * (1 - _LABEL_POSITIONS) * np.array([span[1], -span[0]])
                captions.append((text, start + _LABEL_POSITIONS * span + aside))
        self._write_on_lines(captions)
        return largest

    def _write_on_lines(self, captions: Sequence[tuple[str, Floats]]) -> None:
        """Put each text at whichever of its candidate spots is furthest from bodies, other texts and other lines."""
        taken = list(self.places.values())
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.9}
        for index, (text, spots) in enumerate(captions):
            others = [spot for other, (_, rest) in enumerate(captions) if other != index for spot in rest]
            gaps = np.linalg.norm(spots[:, None] - np.array(taken + others), axis=2)
            gaps[:, len(taken) :] *= 2.5  # Crossing a line matters less than covering a text.
            taken.append(spots[gaps.min(axis=1).argmax()])
            x, y = taken[-1]
            self.axes.text(x, y, text, fontsize=6.5 if self.labelled else 5, ha="center", va="center", bbox=box)

    def draw_bodies(self, carrier: str) -> None:
        for body, (x, y) in self.places.items():
            export = self.period.exports.get(body, {}).get(carrier, 0.0)
            label, marker, colour = _ROLES[(export > self.negligible) - (export < -self.negligible)]
            style = {"marker": marker, "markerfacecolor": colour, "markeredgecolor": BLACK, "markeredgewidth": 0.4}
            dot = Line2D([x], [y], markersize=self.radius * (2 if marker == "o" else 1.7), zorder=2.5)
            dot.set(**style)
            self.axes.add_line(dot)
            self.entries[label] = Line2D([], [], linestyle="none", markersize=7, label=label)
            self.entries[label].set(**style)
            name, inside = plain_label(body, 16), self.labelled and len(body) <= _LONGEST_NAME_INSIDE
            if self.labelled:
                amount = f"{'+' if export > 0 else '−'}{_short(abs(export))}" if abs(export) > self.negligible else "0"
                self.axes.text(x, y, f"{name}\n{amount}" if inside else amount, fontsize=6, ha="center", va="center")
            if not inside:
                above = self.axes.annotate(name, (x, y), (0, self.radius + 1), textcoords="offset points", ha="center")
                above.set(fontsize=6 if self.labelled else 5, va="bottom", path_effects=[_HALO])
        self.axes.autoscale_view()


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _busiest(data: ReportData) -> tuple[list[str], dict[str, Line]]:
    """Choose the bodies and lines to draw: all of them, or in a large system those with the largest flows."""
    scenario, flows = data.scenario, data.curves.periods[-1].flows
    kept = set(scenario.bodies)
    if len(kept) > MOST_DRAWN:
        kept = set()
        for name in sorted(scenario.lines, key=lambda name: -abs(flows.get(name, 0.0))):
            if len(kept) < MOST_DRAWN // 2:
                kept |= {scenario.lines[name].source, scenario.lines[name].target}
    lines = {name: line for name, line in scenario.lines.items() if {line.source, line.target} <= kept}
    return [body for body in scenario.bodies if body in kept], lines
