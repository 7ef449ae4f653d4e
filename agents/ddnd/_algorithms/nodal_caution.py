"""How boldly `nodal` steps, and the signs by which it sees that it is too slow.

Every number here is a pure ratio, so none depends on a scenario's units or size.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import exp

BOLD_ROUNDS = 80
"""Rounds after a disturbance in which offers are taken at face value."""
OLDEST = 50_000
"""The age at which caution stops growing."""

_HALF_PACE = 500
_MEMORY = 0.15
_ONE_WAY = 0.8


@dataclass(frozen=True, slots=True)
class Caution:
    """The settings of one round."""

    guarded: bool = False
    link_trust: float = 1.0
    """How far an agent moves from its own last terms towards a member's offer."""
    line_trust: float = 1.0
    fade: float = 0.5
    """What is left of a cushion after a round."""
    retune: float = 2.0
    """The factor by which a round changes a line's drag."""


@lru_cache(maxsize=256)
def caution_at(age: int) -> Caution:
    """The safeguard adapts ever more slowly, which breaks the cycles that its own adapting can cause."""
    if age < BOLD_ROUNDS:
        return Caution()
    pace = 1.0 / (1.0 + (age - BOLD_ROUNDS) / _HALF_PACE)
    return Caution(guarded=True, link_trust=0.8, line_trust=0.7, fade=exp(-0.3 * pace), retune=exp(0.15 * pace))


class Drift:
    """The recent movement of one number."""

    __slots__ = ("_net", "speed")

    def __init__(self) -> None:
        self._net = self.speed = 0.0

    def note(self, change: float) -> None:
        self._net += _MEMORY * (change - self._net)
        self.speed += _MEMORY * (abs(change) - self.speed)

    @property
    def creeping(self) -> bool:
        """It keeps moving the same way, so something holds it back."""
        return abs(self._net) > _ONE_WAY * self.speed
