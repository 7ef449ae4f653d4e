"""Skips ahead along a steady drift.

Where no device responds to a price, or a cut of lines is full, an integrator crawls at a speed set by
what is left of the imbalance, however small that is. Nothing new happens on the way, so an agent that
has moved alike in two windows running leaps further along, twice as far each time. A leap changes no
equilibrium, and an ordinary run, whose changes die away, never takes one.
"""

from collections.abc import Sequence
from math import copysign

from ddnd._model.carriers import ZERO, Vector

_ALIKE = 0.1
_NEGLIGIBLE = 1e-9
_LONGEST = 0.2


class Drift:
    """Watches one vector. Call `leap` once a window."""

    __slots__ = ("_moves", "_position", "_reach", "_scales")

    def __init__(self, scales: Sequence[float]) -> None:
        self._scales = scales
        self._position = ZERO
        self._moves = [0.0, 0.0, 0.0]
        self._reach = [0.0, 0.0, 0.0]
        """The last leap in windows, signed as its direction."""

    def leap(self, position: Vector) -> Vector:
        """Where to go on from."""
        power, heat, gas = (position[c] + self._distance(c, position[c] - self._position[c]) for c in range(3))
        self._position = power, heat, gas
        return self._position

    def _distance(self, c: int, move: float) -> float:
        before, self._moves[c] = self._moves[c], move
        change, scale = abs(move - before), self._scales[c]
        if move * self._reach[c] < 0 and not before:  # the last leap went too far
            self._reach[c] /= 8.0
        if abs(move) < _NEGLIGIBLE * scale or change > _ALIKE * abs(move):
            return 0.0
        windows = max(2.0 * self._reach[c] * copysign(1.0, move), 2.0)
        if change:  # a drift that is dying away has only this far left to go
            windows = min(windows, abs(move) / change)
        windows = min(windows, _LONGEST * scale / abs(move))
        self._reach[c], self._moves[c] = copysign(windows, move), 0.0
        return windows * move
