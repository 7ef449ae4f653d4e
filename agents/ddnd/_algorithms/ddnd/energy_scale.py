"""The energy that an agent measures its errors against: the largest injection of each carrier in its island.

No figure from before the run would do, since one period, carrier or island may trade a millionth of
what another does. So each agent sends the largest injection that it knows of, and takes the largest
that it hears. A figure shrinks a little with each hop, so one that is no longer true dies away.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from ddnd._algorithms.rounding import round_down
from ddnd._model.carriers import ZERO, Vector

_MIN_KEPT = 0.5


class EnergyScale:
    """One agent's scales. They travel under a message's key `scale`."""

    __slots__ = ("_floor", "_kept", "_own", "falling", "message", "values")

    def __init__(self, gap: float) -> None:
        # A figure dies away faster than the market settles, and yet crosses the network nearly whole.
        self._kept = max(1.0 - 2.0 * gap, _MIN_KEPT)
        self._own = self._floor = self.message = ZERO
        self.values: Vector = (1.0, 1.0, 1.0)
        """The scale of each carrier. It is above 0 once `set_floor` has been called."""
        self.falling = False
        """Whether the last update lowered a scale. No agent is at rest on a scale that may still be too large."""

    def set_floor(self, floor: Vector) -> None:
        """Set the smallest scales on which rounding errors still let the agent come to rest."""
        self._floor = floor
        self._set_scales(self.message)

    def update(self, injection: Vector, heard: Mapping[str, Any], shared: Mapping[str, Sequence[int]]) -> None:
        """`shared` gives the carriers that cross to each router of another body. All cross to other neighbours."""
        power = heat = gas = 0.0
        for name, message in heard.items():
            a, b, c = message["scale"]
            if name in shared and len(carriers := shared[name]) < 3:
                a, b, c = a * (0 in carriers), b * (1 in carriers), c * (2 in carriers)
            power, heat, gas = a if a > power else power, b if b > heat else heat, c if c > gas else gas
        (u0, u1, u2), (a, b, c) = injection, self._own
        if not (0.9 * a <= abs(u0) <= 3 * a and 0.9 * b <= abs(u1) <= 3 * b and 0.9 * c <= abs(u2) <= 3 * c):
            a, b, c = self._own = _coarse(u0, a), _coarse(u1, b), _coarse(u2, c)
        power, heat, gas = self._kept * power, self._kept * heat, self._kept * gas
        known = a if a > power else power, b if b > heat else heat, c if c > gas else gas
        self.falling = False
        if known != self.message:
            self.falling = any(
                max(new, floor) < old for new, floor, old in zip(known, self._floor, self.values, strict=True)
            )
            self._set_scales(known)

    def _set_scales(self, known: Vector) -> None:
        floor = self._floor
        self.values = max(known[0], floor[0]), max(known[1], floor[1]), max(known[2], floor[2])
        # Values far below the floor are set to 0, which they would otherwise take thousands of rounds to reach.
        power, heat, gas = (value if value > 1e-6 * least else 0.0 for value, least in zip(known, floor, strict=True))
        self.message = power, heat, gas


def _coarse(injection: float, before: float) -> float:
    """A rough size of the injection, for the neighbours. The last is kept while it fits, to avoid flicker."""
    return before if 0.9 * before <= abs(injection) <= 3 * before else round_down(abs(injection))
