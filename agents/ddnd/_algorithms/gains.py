"""DDND's gains, derived from a scenario so that the rounds are the same in MW, kW or per-unit.

The rule matches two rates. Consensus spreads a price at the rate of the graph's spectral gap; the
imbalance gain is set so that the market as a whole corrects its price at a fixed share of that rate.
Only sums and quantiles come out of here, never one device's costs.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from math import inf
from typing import Any

from ddnd._algorithms.graph import spectral_gap
from ddnd._model.carriers import CARRIERS, Vector
from ddnd._model.commands import Join, Set
from ddnd._model.devices import Carry, Device
from ddnd._model.errors import InputError
from ddnd._model.names import body_of
from ddnd._model.scenario import Scenario
from ddnd._model.unit import Unit

DEFAULTS = {"consensus": 0.9, "integral": 0.35, "imbalance": 0.5, "tracking": 0.4, "routing": 0.6}
"""The five gains that a user may override. None has a unit."""

_PRICE_CAP = 100.0
"""Times the dearest marginal cost: tied carriers can lift a true price well above that cost."""

_Block = tuple[float, float, float]
"""What a device offers of one carrier: a quantity, between two marginal costs."""


@dataclass(frozen=True, slots=True)
class DdndGains:
    """The gains of one round, and the scales that a residual is measured on."""

    consensus: float
    integral: float
    imbalance: Sequence[float]
    """Price per unit of energy, by carrier."""
    tracking: float
    routing: float
    dear_price: float
    """Few devices respond above this."""
    price_cap: float
    lambda_cap: Sequence[float]
    energy: float
    agents: int
    gap: float

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def merge_overrides(defaults: Mapping[str, float], overrides: Mapping[str, float]) -> dict[str, float]:
    """The defaults, with a user's values in their place."""
    for name, value in overrides.items():
        if name not in defaults:
            choices = get_close_matches(name, list(defaults), n=1) or list(defaults)
            raise InputError(f"--gain {name}: this algorithm has no such gain. Use {', '.join(choices)}.")
        if not 1e-12 <= value <= 1e9:
            raise InputError(f"--gain {name}={value}: a gain is a positive number, from 1e-12 to 1e9.")
    return {**defaults, **overrides}


def derive_gains(scenario: Scenario, overrides: Mapping[str, float]) -> DdndGains:
    chosen = merge_overrides(DEFAULTS, overrides)
    units = _units(scenario, scenario.devices().values(), [0])
    ever = _units(scenario, _devices_ever(scenario), range(scenario.periods))
    blocks = [[_block(unit, c) for unit in units if unit.high[c] > unit.low[c]] for c in range(3)]
    marginals = [abs(m) for unit in ever for c in unit.carriers for m in _block(unit, c)[1:]]
    dearest = max(marginals, default=0.0) or 1.0
    bands = [_price_band(offers) if offers else (0.0, 0.0) for offers in blocks]
    dear = max(abs(price) for band in bands for price in band) or dearest
    energy = _energy_scale(units)

    links = scenario.links()
    gap = spectral_gap(links)
    inner_gap = spectral_gap([link for link in links if body_of(link[0]) == body_of(link[1])])
    imbalance = []
    for offers, (low, high) in zip(blocks, bands, strict=True):
        spread = max(high - low, 0.1 * max(abs(low), abs(high))) or dear
        slope = (sum(offer[0] for offer in offers) or energy) / spread
        imbalance.append(chosen["imbalance"] * gap * max(2 * len(links), 1) / slope)

    return DdndGains(
        consensus=chosen["consensus"],
        integral=chosen["integral"],
        imbalance=imbalance,
        tracking=chosen["tracking"] * inner_gap,
        routing=chosen["routing"],
        dear_price=1.5 * dear,
        price_cap=_PRICE_CAP * dearest,
        lambda_cap=[_lambda_cap(scenario, ever, c) for c in range(3)],
        energy=energy,
        agents=len(scenario.agents()),
        gap=gap,
    )


def _devices_ever(scenario: Scenario) -> list[Device]:
    """Also those that the scenario's events bring, so that no cap stands in their way."""
    devices = dict(scenario.devices())
    found = list(devices.values())
    for event in sorted(scenario.events, key=lambda event: event.round or 0):
        if isinstance(event, Join):
            devices[event.agent] = event.device
        elif isinstance(event, Set):
            try:
                devices[event.agent] = devices[event.agent].changed(event.values, scenario.periods)
            except InputError:  # valid only after a reset; the run itself applies it in order
                continue
        else:
            continue
        found.append(devices[event.agent])
    return found


def _units(scenario: Scenario, devices: Iterable[Device], periods: Iterable[int]) -> list[Unit]:
    return [device.unit(period, scenario.period_hours, Carry()) for period in periods for device in devices]


def _block(unit: Unit, carrier: int) -> _Block:
    return unit.high[carrier] - unit.low[carrier], unit.gradient(unit.low)[carrier], unit.gradient(unit.high)[carrier]


def _price_band(offers: list[_Block]) -> tuple[float, float]:
    """The prices between which the middle 80 % of all flexibility responds.

    No device counts for more than twice the median, or one huge reserve would set the band alone.
    """
    most = 2 * sorted(offer[0] for offer in offers)[len(offers) // 2]
    marks = sorted(
        (low + (high - low) * share, min(quantity, most))
        for quantity, low, high in offers
        for share in (0.0, 0.25, 0.5, 0.75, 1.0)
    )
    total, passed, band = sum(weight for _, weight in marks), 0.0, []
    for price, weight in marks:
        passed += weight
        if passed >= 0.1 * total and passed - weight <= 0.9 * total:
            band.append(price)
    return band[0], band[-1]


def _energy_scale(units: list[Unit]) -> float:
    """An energy that the answer's largest injection will not fall far below."""
    limits: list[tuple[Vector, Vector]] = [(unit.low, unit.high) for unit in units]
    forced = max((max(low[c], -high[c]) for low, high in limits for c in range(3)), default=0.0)
    ranges = sorted(high[c] - low[c] for low, high in limits for c in range(3) if high[c] > low[c])
    return max(forced, 0.1 * ranges[(len(ranges) - 1) // 2] if ranges else 0.0) or 1.0


def _lambda_cap(scenario: Scenario, units: list[Unit], carrier: int) -> float:
    """Whatever can be routed, can be with every λ within half of this: at worst a path of full lines."""
    flow = 3 * sum(-unit.low[carrier] for unit in units if unit.low[carrier] < 0) / scenario.periods
    drops = [
        2 * line.cost * min(inf if line.capacity is None else line.capacity, flow)
        for line in scenario.lines.values()
        if line.carrier == CARRIERS[carrier]
    ]
    return sum(sorted(drops, reverse=True)[: len(scenario.bodies) - 1]) or 1.0
