"""Distributed double-gradient descent: DDND with every Hessian of (37) and (41)–(43) set to the identity.

    u ← P(u + (y − ∇W(u)) / device_bend)                    (37)
    χ ← clip(χ + (λ − λ_peer − 2aχ) / line_bend)            (41)–(43)

An identity needs a unit. All devices share one bend, the greatest of any over the gain `descent`, and
so do all lines: a longer step would throw the stiffest of them about. Everything else is DDND's.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ddnd._algorithms.base import Gains, LineEnd, Place
from ddnd._algorithms.baselines.curvature import greatest_curvature, measure_curvatures
from ddnd._algorithms.ddnd.algorithm import Ddnd
from ddnd._algorithms.ddnd.gains import DEFAULTS, derive_gains, merge_overrides
from ddnd._algorithms.newton import NewtonStep
from ddnd._algorithms.rounding import round_up
from ddnd._model.carriers import ZERO, Vector
from ddnd._model.scenario import Scenario
from ddnd._model.unit import Curve

_DEFAULTS = {**DEFAULTS, "descent": 1.8}
_LONGEST = 1.9
"""A gradient step settles only while it is under twice the reciprocal of the bend."""
_MARGIN = 10.0


class Ddgd(Ddnd):
    """The paper's first baseline, with gains derived as DDND's are."""

    @classmethod
    def tune(cls, scenario: Scenario, overrides: Mapping[str, float]) -> Gains:
        chosen = merge_overrides(_DEFAULTS, overrides)
        descent = chosen.pop("descent")
        gains = derive_gains(scenario, chosen)
        dearest_line = round_up(max((line.cost for line in scenario.lines.values()), default=1.0))
        return gains.as_json() | {
            "device_bend": measure_curvatures(scenario, gains.dear_price).greatest / descent,
            "line_bend": 2.0 * dearest_line / min(descent, 1.0),
        }

    def move(self, place: Place) -> None:
        super().move(place)
        # A command or a later period may bring a device that is stiffer than any at the start.
        self._bend = max(self.gains["device_bend"], greatest_curvature(place.unit) / _LONGEST)
        bowl = Curve((0.0, 0.0, self._bend / 2))
        self._gradient_step = NewtonStep(replace(place.unit, curves=(bowl, bowl, bowl), coupling=0.0))

    def step(self, heard: Mapping[str, Any], ages: Mapping[str, int]) -> None:
        self._last_flows, self._lag = self._flows, [0.0, 0.0, 0.0]
        self._offer = ZERO, ZERO
        super().step(heard, ages)
        if self.residual < 1.0:
            # A short step says little of how far there is to go. The Newton step measures that, and is not taken.
            goal = self._newton.step(self._injection, *self._offer)
            for to, at, lag, scale in zip(goal, self._injection, self._lag, self._scale.values, strict=True):
                self.residual = max(self.residual, _MARGIN * self._gains.agents * max(abs(to - at), lag) / scale)

    def _respond(self, price: Vector, stiffness: Vector) -> Vector:
        self._offer = price, stiffness
        at, bend = self._injection, self._bend
        slope = self.place.unit.gradient(at)
        power, heat, gas = (price[c] - slope[c] + bend * at[c] for c in range(3))
        return self._gradient_step.step(at, (power, heat, gas), stiffness)  # (37)

    def _carry(self, end: LineEnd, drop: float) -> float:
        chi = end.direction * self._last_flows.get(end.name, 0.0)
        chi += (drop - 2.0 * end.cost * chi) / self.gains["line_bend"]  # (41)–(43)
        chi = min(max(chi, -end.capacity), end.capacity)
        self._lag[end.carrier] = max(self._lag[end.carrier], abs(super()._carry(end, drop) - chi))
        return chi
