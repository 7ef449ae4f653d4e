"""Measures how far a run's result is from the central reference.

Each number is judged on the scale of its own period, carrier and island, so that a large market
cannot hide an error in a small one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from math import inf, isnan
from statistics import median

from ddnd._algorithms.base import Formulation
from ddnd._algorithms.support import first_unsupported
from ddnd._model.carriers import CARRIERS
from ddnd._model.devices.base import CarriedState
from ddnd._model.devices.kinds import Device
from ddnd._model.fields import at
from ddnd._model.graph import connected_parts
from ddnd._model.names import body_of
from ddnd._model.program import Window
from ddnd._model.result import ByCarrier, PeriodResult, RunResult
from ddnd._model.scenario import Scenario
from ddnd._reference.solve import solve

_NOTHING_TRADED = 1e-9
"""An island whose injections are all below this share of the period's largest has no scale of its own."""
_PRICE_FLOOR = 1e-3
"""A price near 0 is judged against this share of its carrier's typical marginal cost."""

_PLAN_ENERGY_FLOOR = 1e-3
_PLAN_PRICE_FLOOR = 0.1
"""In a plan, periods and carriers are solved as one problem, so the reference itself is less exact in a quiet one.

No quantity is then judged against less than the first share of the largest injection, and no price against less than
the second share of its carrier's typical marginal cost.
"""
_PLAN_PRICE_RANGE = 1e3
"""Nor is a price judged against more than this many times its floor, which saves solving a second time."""

_Node = tuple[str, str]
"""A body and a carrier."""


@dataclass(frozen=True, slots=True)
class Grade:
    """The errors of one result, and the reference that they were measured against."""

    reference: RunResult
    """Of all optimal answers, the one nearest to the result."""
    periods: tuple[tuple[float, str], ...]
    """Each period's worst relative error, and where it is. A wrong status is an infinite error, and ends the list."""

    @property
    def error(self) -> float:
        return max(error for error, _ in self.periods)

    @property
    def where(self) -> str:
        index = max(range(len(self.periods)), key=lambda index: self.periods[index][0])
        return (f"period {index}, " if len(self.periods) > 1 else "") + self.periods[index][1]


@dataclass(frozen=True, slots=True)
class Deviation:
    """One number of a result, the reference's value for it, and the relative error."""

    error: float
    quantity: str
    name: str
    """A body, an agent or a line."""
    carrier: str
    found: float | None
    expected: float

    def __str__(self) -> str:
        subject = " ".join(filter(None, (self.quantity, self.name, self.carrier and f"({self.carrier})")))
        return f"{subject}: {'absent' if self.found is None else f'{self.found:.8g}'}, expected {self.expected:.8g}"


def grade(scenario: Scenario, result: RunResult, formulation: Formulation, until: int | None = None) -> Grade:
    """Compare a result with the optimum of the network that its commands left, in all periods or the first `until`."""
    lost = [period.lost_links for period in result.periods]
    optimum = partial(solve, scenario, formulation, result.commands, until=until, lost_links=lost)
    reference = optimum(near=result)
    # A price that the optimum leaves open may be huge, and must not set the scale that the others are held to.
    needs_second = any(map(_has_outlier, reference.periods)) and not first_unsupported(scenario)
    nearest_zero = optimum() if needs_second else reference
    grader, errors = PeriodGrader(scenario, reference), []
    for index, (got, want) in enumerate(zip_longest(result.periods, reference.periods)):
        statuses = [period.status if period else "absent" for period in (got, want)]
        if statuses[0] != statuses[1]:
            errors.append((inf, "status: {}, expected {}".format(*statuses)))
            break
        errors.append(
            grader.worst_error(got, want, nearest_zero.periods[index] if index < len(nearest_zero.periods) else None)
        )
    return Grade(reference, tuple(errors))


def _has_outlier(period: PeriodResult) -> bool:
    """Whether the prices of some carrier are far apart."""
    carriers = {carrier for prices in period.prices.values() for carrier in prices}
    by_carrier = ([abs(size) for prices in period.prices.values() if (size := prices.get(c))] for c in carriers)
    return any(max(sizes) > 10 * min(sizes) for sizes in by_carrier if sizes)


class PeriodGrader:
    """Compares the periods of one scenario with their reference, in order."""

    def __init__(self, scenario: Scenario, reference: RunResult | None = None) -> None:
        self._scenario = scenario
        self._is_plan = is_plan = bool(first_unsupported(scenario))
        costs: dict[str, list[float]] = {name: [] for name in scenario.all_carriers}
        ranges: list[float] = []
        for device in scenario.devices().values():
            for carrier, slopes, span in _sizes(device, scenario.period_hours):
                costs[carrier] += (abs(slope) for slope in slopes if slope)
                ranges += [span] if span > 0 else []
        every_cost = [cost for of_carrier in costs.values() for cost in of_carrier] or [1.0]
        floor = _PLAN_PRICE_FLOOR if is_plan else _PRICE_FLOOR
        self._price_floors = {name: floor * median(found or every_cost) for name, found in costs.items()}
        self._idle_energy = min(ranges, default=1.0)
        periods = reference.periods if reference else ()
        injections = (abs(value) for period in periods for value in _flatten(period.injections).values())
        self._energy_floor = _PLAN_ENERGY_FLOOR * max([self._idle_energy, *injections]) if is_plan else 0.0
        self._cost_floor = _PLAN_ENERGY_FLOOR * max([0.0, *(abs(each.cost or 0.0) for each in periods)]) * is_plan
        self._store_scales: dict[str, float] = {}

    def worst_error(
        self, got: PeriodResult, want: PeriodResult, for_price_scale: PeriodResult | None = None
    ) -> tuple[float, str]:
        """The largest error in one period, and where it is."""
        worst = max(self.deviations(got, want, for_price_scale), key=lambda deviation: deviation.error, default=None)
        return (worst.error, str(worst)) if worst and worst.error else (0.0, "nowhere")

    def deviations(
        self, got: PeriodResult, want: PeriodResult, for_price_scale: PeriodResult | None = None
    ) -> Iterator[Deviation]:
        """Compare each number of `got` with the reference `want`.

        In a period with no solution, only the parts that have one count. If `for_price_scale` is given, its prices
        set the scale in place of those of `want`.
        """
        islands = self._islands(want)
        energies = _largest_by_island(want.injections, islands)
        prices = _largest_by_island(
            (for_price_scale if for_price_scale and for_price_scale.status == want.status else want).prices, islands
        )
        largest = max(energies.values(), default=0.0) or self._idle_energy

        def energy(name: str, carrier: str) -> float:
            own = energies.get(islands.get((body_of(name), carrier), (body_of(name), carrier)), 0.0)
            return max(own if own > _NOTHING_TRADED * largest else largest, self._energy_floor)

        def price(body: str, carrier: str) -> float:
            own, floor = prices.get(islands.get((body, carrier), (body, carrier)), 0.0), self._price_floors[carrier]
            return max(min(own, _PLAN_PRICE_RANGE * floor) if self._is_plan else own, floor)

        # What is dead or out of service must be absent or 0.
        is_solved = want.status == "converged"
        for quantity, have, need, scale in (
            ("price of", _flatten(got.prices), _flatten(want.prices), price),
            ("injection of", _flatten(got.injections), _flatten(want.injections), energy),
            ("export of", _flatten(got.exports), _flatten(want.exports), energy),
        ):
            for key, value in (
                dict.fromkeys(have if is_solved and quantity == "injection of" else (), 0.0) | need
            ).items():
                yield _deviation(quantity, *key, have.get(key), value, scale(*key))
        for name, flow in (dict.fromkeys(got.flows if is_solved else (), 0.0) | want.flows).items():
            line = self._scenario.lines.get(name)
            size = energy(line.source, line.carrier) if line else largest
            yield _deviation("flow on", name, "", got.flows.get(name), flow, size)
        for agent, charge in want.soc.items():
            # A store's charge keeps the errors of earlier periods, which may have been busier.
            moved = self._scenario.period_hours * energy(agent, next(iter(want.injections.get(agent, CARRIERS))))
            size = self._store_scales[agent] = max(self._store_scales.get(agent, 0.0), moved)
            yield _deviation("charge of", agent, "", got.soc.get(agent), charge, size)
        if want.cost is not None:
            cost_scale = max((energy(*node) * price(*node) for node in _flatten(want.prices)), default=1.0)
            yield _deviation("total cost", "", "", got.cost, want.cost, max(cost_scale, self._cost_floor))

    def _islands(self, period: PeriodResult) -> dict[_Node, _Node]:
        """Map each end of a line in service to the node that represents its island."""
        islands: dict[_Node, _Node] = {}
        for carrier in self._scenario.all_carriers:
            lines = (self._scenario.lines[name] for name in period.flows)
            pairs = [(line.source, line.target) for line in lines if line.carrier == carrier]
            for bodies in connected_parts((end for pair in pairs for end in pair), pairs):
                islands |= {(body, carrier): (bodies[0], carrier) for body in bodies}
        return islands


def _sizes(device: Device, hours: float) -> Iterator[tuple[str, Sequence[float], float]]:
    """A device's carriers in the first period, each with some marginal costs and the range of its injection."""
    if any(device.beyond_unit()):
        program = device.program(Window(0, 1, hours), CarriedState())
        for carrier, terms in program.ports.items():
            for low, high, cost, *_ in (program.variables[term.variable] for term in terms):
                yield carrier, [at(slope, 0) for slope in cost.polynomial[1:2]], at(high, 0) - at(low, 0)
        return
    unit = device.unit(0, hours, CarriedState())
    for c, slopes in enumerate(zip(unit.gradient(unit.low), unit.gradient(unit.high), strict=True)):
        yield CARRIERS[c], slopes, unit.high[c] - unit.low[c]


def _deviation(quantity: str, name: str, carrier: str, found: float | None, expected: float, scale: float) -> Deviation:
    error = abs((found or 0.0) - expected) / max(scale, abs(expected))
    return Deviation(inf if isnan(error) else error, quantity, name, carrier, found, expected)


def _flatten(table: ByCarrier) -> dict[tuple[str, str], float]:
    return {(name, carrier): value for name, values in table.items() for carrier, value in values.items()}


def _largest_by_island(table: ByCarrier, islands: Mapping[_Node, _Node]) -> dict[_Node, float]:
    largest: dict[_Node, float] = {}
    for (name, carrier), value in _flatten(table).items():
        island = islands.get((body_of(name), carrier), (body_of(name), carrier))
        largest[island] = max(largest.get(island, 0.0), abs(value))
    return largest
