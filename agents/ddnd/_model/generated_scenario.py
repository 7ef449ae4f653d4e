"""Test systems of any size, shaped like the paper's.

They have a solution in both formulations by construction. Each body can meet its own must-run power
and heat, four bodies in five have more gas than two need, and a tree of trunk lines can carry
whatever the bodies beyond each line could export or import. The other lines close loops and are
small enough to fill, so nodal prices show congestion.
"""

from collections.abc import Callable
from random import Random
from typing import Any

from ddnd._model import limits
from ddnd._model.carriers import CARRIERS
from ddnd._model.errors import InputError
from ddnd._model.scenario import Scenario

Draw = Callable[[float, float], float]

MIXES = (
    ("wind", "diesel", "chp", "boiler", "battery", "gas", "load"),
    ("wind", "solar-heat", "chp", "tank", "load"),
    ("diesel", "solar-heat", "boiler", "gas", "tank", "load"),
    ("pv", "diesel", "chp", "solar-heat", "battery", "gas", "load"),
    ("pv", "chp", "boiler", "battery", "tank", "gas", "load"),
)
"""The participants of a body. Successive bodies use these mixes in turn."""
MOST_BODIES = limits.AGENTS * len(MIXES) // sum(1 + len(mix) for mix in MIXES) - 1
MAX_TRADE = 450
"""No body of these mixes can export or import more MW of one carrier."""
LOOPS_PER_BODY = 0.5


def generate(bodies: int, seed: int = 0) -> Scenario:
    """A system of about 7.4 agents a body. The same arguments always give the same system."""
    if bodies < 1:
        raise InputError(f"--bodies {bodies}: a system needs at least 1 body.")
    if bodies > MOST_BODIES:
        raise InputError(f"--bodies {bodies}: a scenario may have {limits.AGENTS:,} agents. Use at most {MOST_BODIES}.")
    random = Random(seed)

    def draw(low: float, high: float) -> float:
        return float(f"{random.uniform(low, high):.3g}")

    members = {
        f"EB{index + 1}": {"participants": {name: _device(name, draw) for name in MIXES[index % len(MIXES)]}}
        for index in range(bodies)
    }
    lines: dict[str, Any] = {}
    layout = _line_layout(bodies, random, draw)
    for carrier in CARRIERS:
        for number, (source, target, capacity) in enumerate(layout, start=1):
            ends = {"from": f"EB{source + 1}", "to": f"EB{target + 1}"}
            line = {"carrier": carrier, **ends, "cost": draw(0.008, 0.03), "capacity": capacity}
            lines[f"{carrier[0].upper()}{number}"] = line
    return Scenario.model_validate({"name": f"generated-{bodies}-{seed}", "bodies": members, "lines": lines})


def _line_layout(bodies: int, random: Random, draw: Draw) -> list[tuple[int, int, float]]:
    """Pairs of bodies, with capacities. A parent's index is a fraction of its child's, so the tree is shallow."""
    parents = {child: random.randint((child - 1) // 4, (child - 1) // 2) for child in range(1, bodies)}
    subtree_sizes = [1] * bodies
    for child in reversed(parents):
        subtree_sizes[parents[child]] += subtree_sizes[child]
    capacities: dict[tuple[int, int], float] = {
        (parent, child): MAX_TRADE * min(subtree_sizes[child], bodies - subtree_sizes[child])
        for child, parent in parents.items()
    }
    for _ in range(int(LOOPS_PER_BODY * bodies)):
        first, second = sorted(random.sample(range(bodies), 2))
        capacities.setdefault((first, second), draw(60, 200))
    return [(source, target, capacity) for (source, target), capacity in capacities.items()]


def _device(name: str, draw: Draw) -> dict[str, Any]:
    carrier = "heat" if name in ("solar-heat", "boiler", "tank") else "power"
    if name in ("wind", "pv", "solar-heat"):
        forecast = draw(60, 88)
        limits = {"min": round(0.85 * forecast, 1), "max": round(1.15 * forecast, 1)}
        costs = {"a": draw(0.1, 0.2), "b": draw(300, 700), "xi": -draw(1.2, 2.5)}
        return {"kind": "renewable", "carrier": carrier, **limits, **costs}
    if name in ("diesel", "boiler"):
        costs = {"a": draw(0.025, 0.06), "b": draw(17, 26) if name == "diesel" else draw(10, 18), "c": draw(50, 120)}
        costs |= {"epsilon": draw(5, 50), "xi": draw(0.006, 0.012)}
        return {"kind": "fuel", "carrier": carrier, "min": draw(10, 30), "max": draw(170, 200), **costs}
    if name in ("battery", "tank"):
        rate, worth = draw(40, 55), draw(26, 32) if name == "battery" else draw(19, 23)
        quadratic = draw(0.02, 0.035)
        costs = {"a": quadratic, "b": round(worth / (2 * quadratic))}
        return {"kind": "storage", "carrier": carrier, "charge_max": rate, "discharge_max": rate, **costs}
    if name == "chp":
        size = draw(0.9, 1.1)
        corners = ((40, 0), (187, 0), (153, 132), (32, 70))
        costs = {"a": draw(0.03, 0.045), "b": draw(13, 18), "c": draw(120, 240)}
        costs |= {"d": draw(0.015, 0.03), "e": draw(0.025, 0.035), "f": draw(4.5, 6.6)}
        return {"kind": "chp", "region": [[round(size * value, 1) for value in pair] for pair in corners], **costs}
    if name == "gas":
        costs = {"a": draw(2.5e-5, 5e-5), "b": draw(0.006, 0.011), "c": draw(30, 50), "d": draw(4.5, 6)}
        return {"kind": "gas", "min": 10, "max": draw(250, 340), **costs}
    return {
        "kind": "load",
        "power": {"must_run": draw(120, 165), "max": draw(260, 345), "alpha": draw(0.04, 0.057), "beta": draw(46, 56)},
        "heat": {"must_run": draw(105, 145), "max": draw(265, 330), "alpha": draw(0.043, 0.058), "beta": draw(37, 45)},
        "gas": {"must_run": draw(60, 96), "max": draw(185, 285), "alpha": draw(0.025, 0.04), "beta": draw(21, 26)},
        "ratios": {"power_gas": [0.3, 0.6], "heat_gas": [0.3, 0.6], "power_heat": [0.4, 0.6]},
    }
