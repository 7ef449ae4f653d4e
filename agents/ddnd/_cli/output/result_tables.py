"""Lays out a result as tables. A long table is shortened or summarised, with a note that `--json` has everything."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf

from ddnd._cli.output.number_format import NumberFormat, counted, format_range
from ddnd._cli.output.text_table import TextTable
from ddnd._model.carriers import CARRIERS
from ddnd._model.result import ByCarrier, PeriodResult, RunResult
from ddnd._model.scenario import Scenario

_MOST_ROWS = 48
_SHORT_ROWS = 20
_OPEN = "open"
_CONGESTED_SHARE = 0.999
"""The share of its capacity at which a line is marked as congested."""


def result_tables(result: RunResult, scenario: Scenario | None) -> Iterator[TextTable]:
    """Tabulate the periods that have a solution. A part of a run has no `scenario`, and so gets no table of trades."""
    shown = list(map(_without_open_prices, result.periods))
    periods = [period for period in shown if period.status == "converged"]
    if len(shown) > 1:
        yield _periods_table(shown)
    if not periods:
        return
    mean = periods[0] if len(periods) == 1 else _mean(periods)
    title_suffix = f", mean of {len(periods)} periods" if len(periods) > 1 else ""
    energy = NumberFormat(_values(mean.injections))
    yield _bodies_table(mean, energy, title_suffix)
    if mean.injections:
        yield _dispatch_table(mean, scenario, energy, title_suffix)
    if mean.flows and scenario:
        yield _trade_table(periods, mean, scenario, energy, title_suffix)


def price_table(prices: ByCarrier, most: int = _MOST_ROWS) -> TextTable:
    carriers, price = _carriers(prices), NumberFormat.for_prices(_values(prices))
    rows = [[body, *(price(values.get(carrier)) for carrier in carriers)] for body, values in prices.items()]
    footnote = f"and {counted(len(rows) - most, 'more body', 'more bodies')}" if len(rows) > most else ""
    return TextTable("", ["body", *carriers], rows[:most], footnote=footnote)


def _without_open_prices(period: PeriodResult) -> PeriodResult:
    prices = {
        body: {carrier: price for carrier, price in period.prices[body].items() if carrier not in carriers}
        for body, carriers in period.open_prices.items()
    }
    return replace(period, prices=period.prices | prices) if prices else period


def _periods_table(periods: Sequence[PeriodResult]) -> TextTable:
    solved = [period for period in periods if period.status == "converged"]
    carriers = _carriers(*(table for period in solved for table in (period.prices, period.open_prices)))
    price = NumberFormat.for_prices((value for period in solved for value in _values(period.prices)), digits=4)
    cost = NumberFormat((period.cost or 0.0 for period in solved), digits=7)
    rows = []
    for index, period in enumerate(periods):
        cells = [period.status, *[""] * len(carriers)]
        if period.status == "converged":
            cells = [cost(period.cost), *(_price_range(period, carrier, price) for carrier in carriers)]
        rows.append([str(index), f"{period.rounds:,}" if period.rounds else "", *cells])
    header = ["period", "rounds", "cost", *(f"{carrier} price" for carrier in carriers)]
    if not any(period.rounds for period in periods):
        for row in header, *rows:
            del row[1]
    return _shortened(TextTable("Periods", header, rows, footnote=_open_note(rows)), "periods")


def _price_range(period: PeriodResult, carrier: str, price: NumberFormat) -> str:
    if column := [values[carrier] for values in period.prices.values() if carrier in values]:
        return format_range(column, price)
    return _OPEN if any(carrier in carriers for carriers in period.open_prices.values()) else ""


def _open_note(rows: Iterable[Sequence[str]]) -> str:
    is_needed = any(_OPEN in row[1:] for row in rows)
    return f"{_OPEN}: many prices fit the optimum, because nothing is traded or all devices are at a limit." * is_needed


def _bodies_table(period: PeriodResult, energy: NumberFormat, title_suffix: str) -> TextTable:
    carriers, price = _carriers(period.prices, period.exports), NumberFormat.for_prices(_values(period.prices))

    def row(
        label: str, prices: Mapping[str, float], exports: Mapping[str, float], are_open: Sequence[str] = ()
    ) -> list[str]:
        cells = (price(prices.get(c)) or (_OPEN if c in are_open else "") for c in carriers)
        return [label, *cells, *(energy(exports.get(c)) for c in carriers)]

    rows = [
        row(body, period.prices.get(body, {}), exports, period.open_prices.get(body, ()))
        for body, exports in period.exports.items()
    ]
    header = ["body", *(f"{carrier}\n{quantity}" for quantity in ("price", "export") for carrier in carriers)]
    title = f"Prices and net exports{title_suffix}"
    if len(rows) <= _MOST_ROWS:
        return TextTable(title, header, rows, footnote=_open_note(rows))
    quantiles = {"lowest": 0.0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "highest": 1.0}
    spread = [row(name, _quantile(period.prices, at), _quantile(period.exports, at)) for name, at in quantiles.items()]
    return TextTable(title, [f"of {len(rows):,} bodies", *header[1:]], spread, footnote="--json has every body.")


def _dispatch_table(
    period: PeriodResult, scenario: Scenario | None, energy: NumberFormat, title_suffix: str
) -> TextTable:
    carriers, title = _carriers(period.injections), f"Dispatch{title_suffix} (supply +, demand -)"
    if len(period.injections) <= _MOST_ROWS or not scenario:
        header = ["agent", *carriers, *(["final charge"] if period.soc else [])]
        charge = NumberFormat(period.soc.values())
        rows = [
            [agent, *(energy(values.get(c)) for c in carriers), charge(period.soc.get(agent))][: len(header)]
            for agent, values in period.injections.items()
        ]
        return _shortened(TextTable(title, header, rows), "agents")
    devices = scenario.devices()
    kinds: dict[str, list[dict[str, float]]] = defaultdict(list)
    for agent, values in period.injections.items():
        kinds[devices[agent].kind if agent in devices else "joined later"].append(values)
    totals = {kind: _summed(members) for kind, members in kinds.items()}
    total = NumberFormat(_values(totals))
    rows = [[kind, f"{len(kinds[kind]):,}", *(total(totals[kind].get(c)) for c in carriers)] for kind in kinds]
    return TextTable(title, ["kind", "devices", *carriers], rows, footnote="--json has every device.")


def _trade_table(
    periods: Sequence[PeriodResult], mean: PeriodResult, scenario: Scenario, energy: NumberFormat, title_suffix: str
) -> TextTable:
    names = [name for name in scenario.lines if name in mean.flows]
    footnote = ""
    if len(names) > _MOST_ROWS:
        footnote = f"The {_SHORT_ROWS} largest flows on {len(names):,} lines. --json has every line."
        names = sorted(names, key=lambda name: -abs(mean.flows[name]))[:_SHORT_ROWS]
    rows = []
    for name in sorted(names, key=lambda name: scenario.all_carriers.index(scenario.lines[name].carrier)):
        line, flow = scenario.lines[name], mean.flows[name]
        seller, buyer = (line.source, line.target) if flow >= 0 else (line.target, line.source)
        limits = ((abs(period.flows.get(name, 0.0)), line.capacity_in(index)) for index, period in enumerate(periods))
        peak = max((flow / capacity for flow, capacity in limits if 0 < capacity < inf), default=None)
        use = "" if peak is None else "full" if peak >= _CONGESTED_SHARE else f"{peak:.0%}"
        rows.append([line.carrier, seller, buyer, name, energy(abs(flow)), use])
    header = ["carrier", "seller", "buyer", "line", "amount", "peak use" if title_suffix else "line use"]
    return TextTable(f"Who sells to whom{title_suffix}", header, rows, names=4, footnote=footnote)


def _shortened(table: TextTable, nouns: str) -> TextTable:
    if len(table.rows) <= _MOST_ROWS:
        return table
    half = _SHORT_ROWS // 2
    rows = [*table.rows[:half], ["..."] * len(table.header), *table.rows[-half:]]
    return TextTable(
        table.title,
        table.header,
        rows,
        table.names,
        f"--json has all {len(table.rows):,} {nouns}. {table.footnote}".strip(),
    )


def _mean(periods: Sequence[PeriodResult]) -> PeriodResult:
    """Average the periods. A missing injection or flow counts as 0, but a missing price is left out of its mean."""

    def by_name(tables: list[ByCarrier], divisor: int | None) -> ByCarrier:
        found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for table in tables:
            for name, values in table.items():
                for carrier, value in values.items():
                    found[name][carrier].append(value)
        return {
            name: {carrier: sum(values) / (divisor or len(values)) for carrier, values in columns.items()}
            for name, columns in found.items()
        }

    open_prices: dict[str, set[str]] = defaultdict(set)
    for period in periods:
        for body, carriers in period.open_prices.items():
            open_prices[body].update(carriers)
    return PeriodResult(
        "converged",
        prices=by_name([period.prices for period in periods], None),
        exports=by_name([period.exports for period in periods], len(periods)),
        injections=by_name([period.injections for period in periods], len(periods)),
        flows=_summed((period.flows for period in periods), 1 / len(periods)),
        soc=periods[-1].soc,
        open_prices={body: list(carriers) for body, carriers in open_prices.items()},
    )


def _summed(rows: Iterable[Mapping[str, float]], factor: float = 1.0) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for row in rows:
        for key, value in row.items():
            totals[key] += factor * value
    return dict(totals)


def _quantile(table: ByCarrier, share: float) -> dict[str, float]:
    columns = {c: sorted(values[c] for values in table.values() if c in values) for c in _carriers(table)}
    return {carrier: column[round(share * (len(column) - 1))] for carrier, column in columns.items()}


def _carriers(*tables: Mapping[str, Iterable[str]]) -> list[str]:
    """The carriers in these tables: the usual three first, and then the others as they appear."""
    found = dict.fromkeys(carrier for table in tables for carriers in table.values() for carrier in carriers)
    return [carrier for carrier in dict.fromkeys([*CARRIERS, *found]) if carrier in found]


def _values(table: ByCarrier) -> Iterator[float]:
    return (value for values in table.values() for value in values.values())
