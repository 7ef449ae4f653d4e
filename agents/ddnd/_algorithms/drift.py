"""Skips ahead along a steady drift.

Where no device responds to a price, or a cut of lines is full, an integrator crawls at a speed set by
what is left of the imbalance, however small that is. Nothing new happens on the way, so an agent that
has moved alike for some windows running leaps further along, twice as far each time. A leap changes no
equilibrium, and a run whose changes die away at the usual rate never takes one.
"""

from math import copysign

_WINDOWS = 3
"""Two would also match on either side of the middle of a swing."""
_ALIKE = 0.1
_NEGLIGIBLE = 1e-9
_LONGEST = 0.2


class Drift:
    """Watches one number, of which `scale` is a large value."""

    __slots__ = ("_moves", "_position", "_reach", "_scale")

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._position = 0.0
        self._moves: list[float] = []
        self._reach = 0.0
        """The last leap in windows, signed as its direction."""

    def leap(self, position: float) -> float:
        """Where to go on from. Call it once a window."""
        move = position - self._position
        if not self._moves and move * self._reach < 0:  # the last leap went too far
            self._reach /= 8.0
        self._moves = moves = [*self._moves, move][-_WINDOWS:]
        change = (max(moves) - min(moves)) / (_WINDOWS - 1)
        if len(moves) == _WINDOWS and abs(move) > max(_NEGLIGIBLE * self._scale, change / _ALIKE):
            windows = min(max(2.0 * self._reach * copysign(1.0, move), 4.0), _LONGEST * self._scale / abs(move))
            if change:  # a drift that is dying away has only this far left to go
                windows = min(windows, abs(move) / change)
            self._reach, self._moves = copysign(windows, move), []
            position += windows * move
        self._position = position
        return position
