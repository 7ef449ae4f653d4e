"""Draws a run round by round: the paper's Figures 2 and 6, with the commands marked."""

from collections.abc import Iterable, Mapping, Sequence
from math import log1p
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from ddnd._records.trajectories import Curves
from ddnd._reports.figures.panels import (
    KINDS,
    MOST_BODIES,
    MOST_LINES,
    carrier_panels,
    choose_styles,
    draw_bundle,
    draw_named,
    draw_with_legend,
    legend_below,
    named_legend,
    size_of,
)
from ddnd._reports.figures.style import BLUE, ORANGE, PAGE_WIDTH, new_figure, plain_label
from ddnd._reports.report_data import REPAIRS, ReportData, subject_of

_MARK_COLOUR = "#444444"
_MOST_LISTED = 6
_LINEAR_ROUNDS = 10


def prices_figure(data: ReportData) -> Figure:
    return _by_body(data, data.curves.prices, f"price ({data.units.price})")


def exports_figure(data: ReportData) -> Figure | None:
    if len(data.scenario.bodies) == 1:
        return None
    return _by_body(data, data.curves.exports, f"export ({data.units.power})")


def dispatch_figure(data: ReportData) -> Figure:
    figure, panels = _figure_with_notes(data, data.carriers, f"injection ({data.units.power})")
    curves, devices = data.curves.injections, data.network.devices
    if len(devices) <= MOST_LINES:
        styles = choose_styles(dict.fromkeys(devices, 0.0), MOST_LINES)
        for carrier, axes in panels.items():
            draw_named(axes, curves.rounds, curves.of_carrier(carrier), styles)
        return _finish(data, figure, panels.values(), named_legend(styles, len(devices)))
    width = 0.9 if len(devices) <= 40 else 0.55 if len(devices) <= 200 else 0.3
    for carrier, axes in panels.items():
        series = curves.of_carrier(carrier)
        for kind, (_, colour) in KINDS.items():
            chosen = [values for agent, values in series.items() if agent in devices and devices[agent].kind == kind]
            draw_bundle(axes, curves.rounds, chosen, colour, width)
    present = {device.kind for device in devices.values()}
    entries = [Line2D([], [], color=colour, label=label) for kind, (label, colour) in KINDS.items() if kind in present]
    return _finish(data, figure, panels.values(), entries)


def flows_figure(data: ReportData) -> Figure | None:
    if not data.line_carriers:
        return None
    figure, panels = _figure_with_notes(data, data.line_carriers, f"flow ({data.units.power})", height=2.9)
    for carrier, axes in panels.items():
        series = data.curves.flows.of_carrier(carrier)
        in_order = {name: series[name] for name in data.scenario.lines if name in series}
        draw_with_legend(axes, data.curves.flows.rounds, in_order)
    return _finish(data, figure, panels.values(), [])


def residual_figure(data: ReportData) -> Figure | None:
    curves, tolerance = data.curves.residuals, data.record.header.settings.tolerance
    if not curves.values:
        return None
    figure, panels = _figure_with_notes(data, [""], "residual (relative)")
    axes = panels[""]
    table = np.array(list(curves.values.values()))
    sampled = np.isfinite(table).any(axis=0)
    rounds, table = curves.rounds[sampled], table[:, sampled]
    floor = tolerance * 1e-4  # An agent that is exactly at rest cannot be shown on a log scale.
    axes.plot(rounds, np.maximum(np.nanmax(table, axis=0), floor), color=BLUE, label="worst agent")
    axes.plot(rounds, np.maximum(np.nanmedian(table, axis=0), floor), "--", color=ORANGE, label="median")
    axes.axhline(tolerance, color="black", linewidth=0.7, linestyle="-.", label="tolerance")
    axes.set_yscale("log")
    # On a linear axis of rounds, exponential convergence is a straight line.
    return _finish(data, figure, [axes], axes.get_legend_handles_labels()[0], allow_log=False)


def _by_body(data: ReportData, curves: Curves, label: str) -> Figure:
    bodies = data.scenario.bodies
    figure, panels = _figure_with_notes(data, data.carriers, label, height=2.4 if len(bodies) <= 8 else 2.6)
    sizes = dict.fromkeys(bodies, 0.0)
    for (body, _), values in curves.values.items():
        sizes[body] = max(sizes.get(body, 0.0), size_of(values))
    styles = choose_styles(sizes, MOST_BODIES)
    for carrier, axes in panels.items():
        draw_named(axes, curves.rounds, curves.of_carrier(carrier), styles)
    return _finish(data, figure, panels.values(), named_legend(styles, len(bodies)))


def _figure_with_notes(
    data: ReportData, carriers: Sequence[str], label: str, height: float = 2.4
) -> tuple[Figure, dict[str, Axes]]:
    """Make a figure with a panel for each carrier, and the numbered commands listed at its foot."""
    notes = command_notes(data.record.commands)
    foot = 0.14 * len(notes) + 0.06
    figure = new_figure(PAGE_WIDTH if len(carriers) > 1 else PAGE_WIDTH * 0.6, height + foot)
    main, footer = figure.subfigures(2, 1, height_ratios=[height, foot], squeeze=False)[:, 0]
    footer.text(0.01, 0.5, "\n".join(notes), fontsize=7, color=_MARK_COLOUR, va="center", linespacing=1.3)
    return figure, carrier_panels(main, carriers, label)


def _finish(
    data: ReportData, figure: Figure, panels: Iterable[Axes], entries: Sequence[Artist], allow_log: bool = True
) -> Figure:
    end, commands = max(data.curves.last_round, 1), data.record.commands
    # One cold start with early faults or none is mostly a flat tail, which a log scale shortens.
    cold_start = data.scenario.periods == 1 and all(entry["round"] < end / 5 for entry in commands)
    logarithmic = allow_log and cold_start and end > 300
    fractions = [
        log1p(entry["round"] / _LINEAR_ROUNDS) / log1p(end / _LINEAR_ROUNDS) if logarithmic else entry["round"] / end
        for entry in commands
    ]
    for axes in panels:
        if logarithmic:
            axes.set_xscale("symlog", linthresh=_LINEAR_ROUNDS, linscale=0.4)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter(sep="") if end > 5000 else "{x:.0f}")
        axes.set_xlim(0, end)
        axes.set_xlabel("round (log scale)" if logarithmic else "round")
        mark_commands(axes, commands, [entry["round"] for entry in commands], fractions)
    if entries:
        legend_below(figure.subfigs[0], entries)
    return figure


def mark_commands(
    axes: Axes, commands: Sequence[Mapping[str, Any]], positions: Sequence[float], fractions: Sequence[float]
) -> None:
    """Draw a numbered line at each position: dashed for a fault, dotted for a repair.

    `fractions` are the positions as fractions of the axis. Numbers too close to read become one range.
    """
    groups: list[list[int]] = []
    room = (0.05 if len(commands) < 10 else 0.08) * len(axes.figure.axes)
    for index, (command, position) in enumerate(zip(commands, positions, strict=True)):
        axes.axvline(
            position, color=_MARK_COLOUR, linewidth=0.6, linestyle=":" if command["do"] in REPAIRS else "--", zorder=1
        )
        if groups and fractions[index] - fractions[groups[-1][0]] < room:
            groups[-1].append(index)
        else:
            groups.append([index])
    for group in groups:
        text = f"{group[0] + 1}" if len(group) == 1 else f"{group[0] + 1}–{group[-1] + 1}"
        place = positions[group[0]], 1.0
        axes.text(
            *place, text, transform=axes.get_xaxis_transform(), fontsize=6, color=_MARK_COLOUR, ha="center", va="bottom"
        )
    if commands:
        axes.set_title(axes.get_title("left"), loc="left", pad=10)


def command_notes(commands: Sequence[Mapping[str, Any]]) -> list[str]:
    """List the commands under the numbers that `mark_commands` gives them."""
    notes = [
        plain_label(f"{number}: {entry['do']} {subject_of(entry)}", 50) + f", round {entry['round']:,}"
        for number, entry in enumerate(commands, start=1)
    ]
    if len(notes) > _MOST_LISTED:
        notes[_MOST_LISTED - 1 :] = [f"{_MOST_LISTED}–{len(notes)}: see the report's table of commands"]
    return notes
