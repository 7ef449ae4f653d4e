"""Lays out a result as tables. A long table is shortened or summarised, with a note that `--json` has everything."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ddnd._cli.output.number_format import NumberFormat, counted, format_range
from ddnd._cli.output.text_table import TextTable
from ddnd._model.carriers import CARRIERS
from ddnd._model.result import ByCarrier, PeriodResult, RunResult
from ddnd._model.scenario import Scenario

_MOST_ROWS = 48
_SHORT_ROWS = 20
_CONGESTED_SHARE = 0.999
"""The share of its capacity at which a line is marked as congested."""


def result_tables(result: RunResult, scenario: Scenario | None) -> Iterator[TextTable]:
    """Tabulate the periods that have a solution. A part of a run has no `scenario`, and so gets no table of trades."""
    periods = [period for period in result.periods if period.status == "converged"]
    if len(result.periods) > 1:
        yield _periods_table(result.periods)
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


def _periods_table(periods: Sequence[PeriodResult]) -> TextTable:
    solved = [period for period in periods if period.status == "converged"]
    carriers = _carriers(*(period.prices for period in solved))
    price = NumberFormat.for_prices((value for period in solved for value in _values(period.prices)), digits=4)
    cost = NumberFormat((period.cost or 0.0 for period in solved), digits=7)
    rows = []
    for index, period in enumerate(periods):
        cells = [period.status, *[""] * len(carriers)]
        if period.status == "converged":
            columns = ([values[c] for values in period.prices.values() if c in values] for c in carriers)
            cells = [cost(period.cost), *(format_range(column, price) if column else "" for column in columns)]
        rows.append([str(index), f"{period.rounds:,}" if period.rounds else "", *cells])
    header = ["period", "rounds", "cost", *(f"{carrier} price" for carrier in carriers)]
    if not any(period.rounds for period in periods):
        for row in header, *rows:
            del row[1]
    return _shortened(TextTable("Periods", header, rows), "periods")


def _bodies_table(period: PeriodResult, energy: NumberFormat, title_suffix: str) -> TextTable:
    carriers, price = _carriers(period.prices, period.exports), NumberFormat.for_prices(_values(period.prices))

    def row(label: str, prices: Mapping[str, float], exports: Mapping[str, float]) -> list[str]:
        return [label, *(price(prices.get(c)) for c in carriers), *(energy(exports.get(c)) for c in carriers)]

    rows = [row(body, period.prices.get(body, {}), exports) for body, exports in period.exports.items()]
    header = ["body", *(f"{carrier}\n{quantity}" for quantity in ("price", "export") for carrier in carriers)]
    title = f"Prices and net exports{title_suffix}"
    if len(rows) <= _MOST_ROWS:
        return TextTable(title, header, rows)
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
    for name in sorted(names, key=lambda name: CARRIERS.index(scenario.lines[name].carrier)):
        line, flow = scenario.lines[name], mean.flows[name]
        seller, buyer = (line.source, line.target) if flow >= 0 else (line.target, line.source)
        peak = max(abs(period.flows.get(name, 0.0)) for period in periods)
        use = (
            ""
            if not line.capacity
            else "full"
            if peak >= _CONGESTED_SHARE * line.capacity
            else f"{peak / line.capacity:.0%}"
        )
        rows.append([line.carrier, seller, buyer, name, energy(abs(flow)), use])
    header = ["carrier", "seller", "buyer", "line", "amount", "peak use" if title_suffix else "line use"]
    return TextTable(f"Who sells to whom{title_suffix}", header, rows, names=4, footnote=footnote)


def _shortened(table: TextTable, nouns: str) -> TextTable:
    if len(table.rows) <= _MOST_ROWS:
        return table
    half = _SHORT_ROWS // 2
    rows = [*table.rows[:half], ["..."] * len(table.header), *table.rows[-half:]]
    return TextTable(table.title, table.header, rows, table.names, f"--json has all {len(table.rows):,} {nouns}.")


def _mean(periods: Sequence[PeriodResult]) -> PeriodResult:
    """Average the periods. A missing injection or flow counts as 0, but a missing price is left out of its mean."""

    def by_name(tables: list[ByCarrier], divisor: int | None) -> ByCarrier:
        found: dict[str, list[dict[str, float]]] = defaultdict(list)
        for table in tables:
            for name, values in table.items():
                found[name].append(values)
        return {name: _summed(rows, 1 / (divisor or len(rows))) for name, rows in found.items()}

    return PeriodResult(
        "converged",
        prices=by_name([period.prices for period in periods], None),
        exports=by_name([period.exports for period in periods], len(periods)),
        injections=by_name([period.injections for period in periods], len(periods)),
        flows=_summed((period.flows for period in periods), 1 / len(periods)),
        soc=periods[-1].soc,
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


def _carriers(*tables: ByCarrier) -> list[str]:
    return [carrier for carrier in CARRIERS if any(carrier in values for table in tables for values in table.values())]


def _values(table: ByCarrier) -> Iterator[float]:
    return (value for values in table.values() for value in values.values())
