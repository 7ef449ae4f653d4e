"""Draws a run period by period: the paper's Figure 5, with prices and stored energy added."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ddnd._model.arrays import Floats
from ddnd._model.devices.base import CarriedState
from ddnd._model.program import Window
from ddnd._model.result import PeriodResult
from ddnd._reports.figures.panels import (
    KINDS,
    MOST_BODIES,
    carrier_panels,
    choose_styles,
    draw_named,
    draw_with_legend,
    legend_below,
    named_legend,
)
from ddnd._reports.figures.rounds import command_notes, mark_commands
from ddnd._reports.figures.style import BLUE, GREEN, PAGE_WIDTH, new_figure
from ddnd._reports.report_data import ReportData


class _Day:
    """A run's periods as series over time. Each value holds for its whole period, so it is drawn as a step."""

    def __init__(self, data: ReportData) -> None:
        self.data = data
        # A period with no solution has numbers, but they mean nothing.
        self.periods = [period for period in data.curves.periods if period.status in ("converged", "not_converged")]
        self.hours = np.repeat(np.arange(len(self.periods) + 1) * data.scenario.period_hours, 2)[1:-1]

    def steps(self, value: Callable[[PeriodResult], float]) -> Floats:
        return np.repeat([value(period) for period in self.periods], 2)

    def carrier_series(self, field: str, name: str, carrier: str, absent: float) -> Floats:
        return self.steps(lambda period: getattr(period, field).get(name, {}).get(carrier, absent))

    def series(self, field: str, name: str, absent: float) -> Floats:
        return self.steps(lambda period: getattr(period, field).get(name, absent))

    def panels(self, row: SubFigure, carriers: Sequence[str], label: str, what: str) -> dict[str, Axes]:
        panels = carrier_panels(row, carriers, label, [f"{carrier}: {what}" for carrier in carriers])
        count, length = len(self.periods), self.data.scenario.period_hours
        commands = [entry for entry in self.data.record.commands if entry["period"] < count]
        for axes in panels.values():
            axes.set(xlim=(0, self.hours[-1]), xlabel="time (h)")
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 6, 10]))
            starts = [entry["period"] for entry in commands]
            mark_commands(axes, commands, [start * length for start in starts], [start / count for start in starts])
        return panels


def day_figure(data: ReportData) -> Figure | None:
    day = _Day(data)
    if data.scenario.periods == 1 or not day.periods:
        return None
    rows: list[tuple[Callable[[_Day, SubFigure], None], float]] = [(_forecast, 1.9), (_dispatch, 2.1), (_prices, 2.0)]
    if data.line_carriers:
        rows.append((_flows, 2.6))
    if any(period.soc for period in day.periods):
        rows.append((_charge, 2.6))
    notes = command_notes(data.record.commands)
    heights = [height for _, height in rows] + [0.14 * len(notes) + 0.06]
    figure = new_figure(PAGE_WIDTH if len(data.carriers) > 1 else 0.6 * PAGE_WIDTH, sum(heights))
    *strips, footer = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for (draw, _), strip in zip(rows, strips, strict=True):
        draw(day, strip)
    footer.text(0.01, 0.5, "\n".join(notes), fontsize=7, va="center", linespacing=1.3)
    return figure


def _forecast(day: _Day, row: SubFigure) -> None:
    scenario = day.data.scenario
    window, carriers = Window(0, len(day.periods), scenario.period_hours), scenario.all_carriers
    must_run, least, most = np.zeros((3, len(carriers), window.length))
    for device in filter(lambda device: device.kind in ("load", "renewable"), scenario.devices().values()):
        program = device.program(window, CarriedState())
        for carrier, (term,) in program.ports.items():
            place, variable = carriers.index(carrier), program.variables[term.variable]
            if device.kind == "load":
                must_run[place] -= variable.high
            else:
                least[place] += variable.low
                most[place] += variable.high
    for carrier, axes in day.panels(row, day.data.carriers, f"total ({day.data.units.power})", "forecast").items():
        demand, low, high = (np.repeat(table[carriers.index(carrier)], 2) for table in (must_run, least, most))
        axes.plot(day.hours, demand, color=BLUE)
        if high.any():
            axes.fill_between(day.hours, low, high, color=GREEN, alpha=0.55, linewidth=0.6)
        axes.set_ylim(min(0.0, low.min()), 1.08 * max(demand.max(), high.max()) or 1.0)
    entries: list[Artist] = [Line2D([], [], color=BLUE, label="must-run load")]
    if most.any():
        entries.append(Patch(color=GREEN, alpha=0.55, label="renewable range"))
    legend_below(row, entries)


def _dispatch(day: _Day, row: SubFigure) -> None:
    """Supply is stacked upwards and consumption downwards, so the two mirror each other."""
    devices = day.data.network.devices
    for carrier, axes in day.panels(row, day.data.carriers, f"injection ({day.data.units.power})", "dispatch").items():
        outputs = {agent: day.carrier_series("injections", agent, carrier, 0.0) for agent in devices}
        for side in np.maximum, np.minimum:
            base = np.zeros(len(day.hours))
            for kind, (_, colour) in KINDS.items():
                top = base + sum(side(outputs[agent], 0.0) for agent, device in devices.items() if device.kind == kind)
                if np.any(top != base):
                    axes.fill_between(day.hours, base, top, facecolor=colour, edgecolor="white", linewidth=0.2)
                base = top
    present = {device.kind for device in devices.values()}
    legend_below(row, [Patch(color=colour, label=label) for kind, (label, colour) in KINDS.items() if kind in present])


def _prices(day: _Day, row: SubFigure) -> None:
    bodies, last = day.data.scenario.bodies, day.periods[-1].prices
    sizes = {body: max(map(abs, last.get(body, {}).values()), default=0.0) for body in bodies}
    styles = choose_styles(sizes, MOST_BODIES)
    panels = day.panels(row, day.data.carriers, f"price ({day.data.units.price})", "price")
    series = {
        carrier: {body: day.carrier_series("prices", body, carrier, np.nan) for body in bodies} for carrier in panels
    }
    tables = [np.ma.masked_invalid(list(by_body.values())) for by_body in series.values()]
    if len(bodies) > 1 and all(np.ma.allclose(table, table.mean(axis=0), rtol=1e-3, atol=0) for table in tables):
        # The prices coincide, so the top curve would hide the others and look like a single body's.
        for axes, table in zip(panels.values(), tables, strict=True):
            axes.plot(day.hours, table.mean(axis=0), color=BLUE)
        legend_below(row, [Line2D([], [], color=BLUE, label="all bodies")])
        return
    for carrier, axes in panels.items():
        draw_named(axes, day.hours, series[carrier], styles)
    legend_below(row, named_legend(styles, len(bodies)))


def _flows(day: _Day, row: SubFigure) -> None:
    lines = day.data.scenario.lines
    for carrier, axes in day.panels(row, day.data.line_carriers, f"flow ({day.data.units.power})", "flows").items():
        names = [name for name, line in lines.items() if line.carrier == carrier]
        draw_with_legend(axes, day.hours, {name: day.series("flows", name, 0.0) for name in names})
        axes.update_datalim([(0.0, 0.0)])  # Without 0 in view, a steady flow's rounding errors would fill the panel.


def _charge(day: _Day, row: SubFigure) -> None:
    stores: dict[str, dict[str, Floats]] = {}
    for agent, device in day.data.network.devices.items():
        if device.kind == "storage" and device.tracks_charge:
            ends = day.series("soc", agent, np.nan)
            # The charge moves evenly through a period, from where the last one left it.
            stores.setdefault(device.carrier, {})[agent] = np.concatenate(
                [[ends[-1] if device.soc is None else device.soc], ends[:-1]]
            )
    carriers = [carrier for carrier in day.data.carriers if carrier in stores]
    if carriers:
        for carrier, axes in day.panels(row, carriers, f"charge ({day.data.units.energy})", "storage").items():
            draw_with_legend(axes, day.hours, stores[carrier])
