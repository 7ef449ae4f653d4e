"""Speeds up a slow, steady drift by extrapolating it. One such extrapolation is called a leap.

Where no device responds to a price, or a cut of lines is full, an integrator moves at a speed set by the
remaining imbalance, however small that is. Nothing changes on the way, so a number that has moved by about the
same amount in several successive windows of rounds leaps ahead, four times as far each time. A leap changes
no equilibrium, and a run whose changes die away at the usual rate never takes one.
"""

from collections.abc import Mapping, Sequence
from math import copysign
from typing import Annotated, Any

from pydantic import Field

from ddnd._algorithms.base import MessageNumber
from ddnd._model.carriers import ZERO, Vector

Announcement = tuple[Annotated[int, Field(ge=0, le=2)], Annotated[int, Field(ge=1, lt=2**31)], MessageNumber]
"""A pending leap: its carrier, the rounds until it is taken, and its length."""

_WINDOWS = 3
"""The windows whose moves must be similar. Two could be so by lying on either side of an oscillation's midpoint."""
_SIMILARITY = 0.2
"""The moves may differ by this share of the latest one."""
_NEGLIGIBLE = 1e-12
_SETTLED = 1e-6
"""Once the moves are below this share of the last leap, no oscillation is left of it."""
_MAX_LEAP = 0.2
_GROWTH = 4.0
_OVERSHOOT = 0.3
"""A leap has overshot if the market then pushes the number back by this share of the leap."""
_SHORT_LEAPS = 3
"""After an overshoot, this many leaps do not grow. Growing at once could repeat the overshoot for ever."""


class Drift:
    """Detects a drift in one number, and proposes leaps. `scale` is a large value for that number."""

    __slots__ = ("_last_leap", "_moves", "_position", "_reversals", "_scale", "_short_leaps", "_target")

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._position = self._target = self._last_leap = 0.0
        self._moves: list[float] = []
        self._short_leaps = self._reversals = 0

    def propose(self, position: float) -> float:
        """The length of the leap to take, or 0. Call it once a window."""
        move, self._position = position - self._position, position
        # Leaps that follow an oscillation would keep it going. So each reversal asks for a longer drift.
        windows = _WINDOWS + self._reversals
        self._moves = moves = [*self._moves, move][-windows:]
        if max(map(abs, moves)) < _SETTLED * abs(self._last_leap):
            self._reversals = 0
        if len(moves) < windows or abs(move) <= max(_NEGLIGIBLE * self._scale, (max(moves) - min(moves)) / _SIMILARITY):
            return 0.0
        factor = 1.0 / _GROWTH if self._overshot(position, move) else 1.0 if self._short_leaps else _GROWTH
        length = max(factor * abs(self._last_leap), _GROWTH * abs(move))
        earlier, later = moves[-3] - moves[-2], moves[-2] - move
        if later * move > 0 and 0.5 < earlier / later < 2.0:  # A drift that is dying away has only this far left to go.
            length = min(length, move * move / abs(later))
        return copysign(min(length, _MAX_LEAP * self._scale), move)

    def leap(self, position: float, length: float) -> float:
        """Take a leap of this length, and return the new position."""
        overshot = self._overshot(position, length)
        self._short_leaps = _SHORT_LEAPS if overshot else max(self._short_leaps - 1, 0)
        self._reversals += length * self._last_leap < 0
        self._position += length
        self._last_leap, self._target = length, position + length
        return self._target

    def _overshot(self, position: float, direction: float) -> bool:
        last = self._last_leap
        return bool(last) and (direction * last < 0 or (self._target - position) / last > _OVERSHOOT)


class JointLeaps:
    """Makes all agents of an island take a leap of its price in the same round, and of the same length.

    An agent that leapt alone would be pulled back by its neighbours, and would hide the drift from them.
    So a leap is announced a window ahead, under a message's key `leaps`, and the earliest one wins.
    """

    __slots__ = ("_drifts", "_leapt", "_pending", "_taken", "_window", "is_under_way")

    def __init__(self, scale: float, window: int) -> None:
        self._drifts = [Drift(scale) for _ in ZERO]
        self._window = window
        self._leapt = [False, False, False]
        self._pending: dict[int, tuple[int, float]] = {}
        self._taken: set[tuple[int, float]] = set()
        """The leaps that this agent has taken, and that a slower neighbour still announces."""
        self.is_under_way = False

    @property
    def message(self) -> list[tuple[int, int, float]]:
        return [(carrier, *leap) for carrier, leap in self._pending.items()]

    def end_window(self, position: Vector) -> None:
        """Look for a drift in each carrier's price, and announce a leap if there is one."""
        for carrier, drift in enumerate(self._drifts):
            # A leap comes as a window ends, so only the next window can show where it has led.
            just_leapt, self._leapt[carrier] = self._leapt[carrier], False
            if (length := drift.propose(position[carrier])) and not just_leapt:
                self._pending.setdefault(carrier, (self._window, length))
                self.is_under_way = True

    def advance(
        self, position: Vector, heard: Mapping[str, Any], ages: Mapping[str, int], shared: Mapping[str, Sequence[int]]
    ) -> Vector:
        """Count down a round, and return the position after the leaps that are due."""
        taken, self._taken = self._taken, set()
        for name, message in heard.items():
            for carrier, rounds, length in message.get("leaps", ()):
                leap = rounds - ages.get(name, 0), length
                if (carrier, length) in taken:
                    self._taken.add((carrier, length))
                elif leap[0] > 0 and carrier in shared.get(name, (carrier,)):
                    self._pending[carrier] = min(self._pending.get(carrier, leap), leap)
        ends = list(position)
        for carrier, (rounds, length) in list(self._pending.items()):
            if rounds > 1:
                self._pending[carrier] = rounds - 1, length
            else:
                del self._pending[carrier]
                self._leapt[carrier] = True
                self._taken.add((carrier, length))
                ends[carrier] = self._drifts[carrier].leap(ends[carrier], length)
        self.is_under_way = bool(self._pending or self._taken)
        return ends[0], ends[1], ends[2]
