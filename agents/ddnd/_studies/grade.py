"""How far a run's result is from the central reference."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf, isnan

from ddnd._algorithms.base import Formulation
from ddnd._model.result import ByCarrier, PeriodResult, Result
from ddnd._model.scenario import Scenario
from ddnd._studies.reference import solve


@dataclass(frozen=True, slots=True)
class Grade:
    """The verdict on one result."""

    reference: Result
    """Of all optimal answers, the one nearest to the result."""
    error: float
    """The worst error, relative to the largest value of its sort. Infinite if the statuses differ."""
    where: str


def grade(scenario: Scenario, result: Result, formulation: Formulation) -> Grade:
    """Compare a result with the optimum of the network that its commands left."""
    reference = solve(scenario, formulation, result.commands, near=result)
    # A price that the optimum leaves open may be huge, and must not set the scale that the others are held to.
    modest = solve(scenario, formulation, result.commands) if any(map(_has_outlier, reference.periods)) else reference
    errors = [(0.0, "nowhere")]
    for index, (got, want) in enumerate(zip(result.periods, reference.periods, strict=False)):
        prefix = f"period {index}, " if scenario.periods > 1 else ""
        if got.status != want.status:
            return Grade(reference, inf, f"{prefix}status: {got.status}, expected {want.status}")
        error, where = worst_error(got, want, modest.periods[index] if index < len(modest.periods) else want)
        errors.append((error, prefix + where))
    if result.status != reference.status:
        return Grade(reference, inf, f"status: {result.status}, expected {reference.status}")
    if len(result.periods) != len(reference.periods):
        return Grade(reference, inf, f"{len(result.periods)} periods, expected {len(reference.periods)}")
    return Grade(reference, *max(errors, key=lambda entry: entry[0]))


def _has_outlier(period: PeriodResult) -> bool:
    sizes = [abs(price) for price in _flatten(period.prices).values() if price]
    return bool(sizes) and max(sizes) > 10 * min(sizes)


def worst_error(got: PeriodResult, want: PeriodResult, priced: PeriodResult | None = None) -> tuple[float, str]:
    """The largest error in one period, relative to the largest value of its sort, and where it is.

    In a period with no solution, only the parts that have one count. `priced` sets the scale of
    prices, if `want` should not.
    """
    energy = _largest(want.injections)
    price = _largest((priced if priced and priced.status == want.status else want).prices)
    pairs = [
        ("price of", _flatten(got.prices), _flatten(want.prices), price),
        ("injection of", _flatten(got.injections), _flatten(want.injections), energy),
        ("export of", _flatten(got.exports), _flatten(want.exports), energy),
        ("flow on", got.flows, want.flows, energy),
        ("charge of", got.soc, want.soc, energy),
    ]
    if want.cost is not None:
        costs = {} if got.cost is None else {"cost": got.cost}
        pairs.append(("total", costs, {"cost": want.cost}, max(abs(want.cost), energy * price)))
    worst = 0.0, "nowhere"
    for sort, have, need, scale in pairs:
        if want.status == "converged" and sort in ("injection of", "flow on"):
            need = dict.fromkeys(have, 0.0) | need  # What is dead or out of service must be absent or 0.
        for key, error in _errors(have, need, scale):
            if error > worst[0]:
                found = f"{have[key]:.8g}" if key in have else "absent"
                worst = error, f"{sort} {key}: {found}, expected {need[key]:.8g}"
    return worst


def _errors(have: Mapping[str, float], need: Mapping[str, float], scale: float) -> Iterator[tuple[str, float]]:
    for key, value in need.items():
        error = abs(have.get(key, 0.0) - value) / max(scale, abs(value))
        yield key, inf if isnan(error) else error


def _flatten(table: ByCarrier) -> dict[str, float]:
    return {f"{name} ({carrier})": value for name, values in table.items() for carrier, value in values.items()}


def _largest(table: ByCarrier) -> float:
    """Where everything is 0 there is nothing to be relative to, and errors are absolute."""
    return max((abs(value) for values in table.values() for value in values.values()), default=0.0) or 1.0
