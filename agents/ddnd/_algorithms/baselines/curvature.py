"""How sharply costs bend. A first-order step must be short enough for that, where a Newton step need not care."""

from dataclasses import dataclass
from statistics import median

from ddnd._algorithms.rounding import round_down, round_to_nearest, round_up
from ddnd._model.devices import CarriedState
from ddnd._model.scenario import Scenario
from ddnd._model.unit import Unit

_FLATTEST = 0.2
"""For the typical bend, a flat cost counts as rising by this share of a dear price over the device's range."""


@dataclass(frozen=True, slots=True)
class Curvatures:
    """Three quantiles of the second derivatives of the devices that can move, each rounded coarsely."""

    least: float
    typical: float
    greatest: float


def greatest_curvature(unit: Unit) -> float:
    """A bound on the Hessian's eigenvalues within the limits. Every cost's bend is greatest at one end."""
    ends = unit.curvature(unit.low), unit.curvature(unit.high)
    return max((end[c] for end in ends for c in _movable(unit)), default=0.0) + abs(unit.coupling)


def measure_curvatures(scenario: Scenario, dear_price: float) -> Curvatures:
    units = [device.unit(0, scenario.period_hours, CarriedState()) for device in scenario.devices().values()]
    least, middling = [], []
    for unit in units:
        for c in _movable(unit):
            span = unit.high[c] - unit.low[c]
            ends = unit.curvature(unit.low)[c], unit.curvature(unit.high)[c]
            least.append(min(ends))
            middling.append(max(sum(ends) / 2, _FLATTEST * dear_price / span))
    if not least:
        return Curvatures(1.0, 1.0, 1.0)
    return Curvatures(
        round_down(min(least)), round_to_nearest(median(middling)), round_up(max(map(greatest_curvature, units)))
    )


def _movable(unit: Unit) -> list[int]:
    return [c for c in unit.carriers if unit.high[c] > unit.low[c]]
