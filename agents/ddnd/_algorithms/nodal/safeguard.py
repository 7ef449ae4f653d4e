"""How boldly `nodal` steps, what it measures its steps by, and how it sees that they are too short.

Every constant of the method is a pure ratio or a count of rounds, so none depends on a scenario's units.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import exp

BOLD_ROUNDS = 80
"""Rounds after a disturbance in which offers are taken at face value."""
OLDEST = 50_000
"""The age at which caution stops growing."""
LARGEST = 1e50
"""No number in an offer is larger, and no slope is smaller than its inverse."""

_LONG = 300
_HALF_PACE = 500
_SMALL_BODY = 16
_MEMORY = 0.15
_ONE_WAY = 0.8


@dataclass(frozen=True, slots=True)
class Safeguard:
    """The settings of one round. The defaults are the bold ones."""

    guarded: bool = False
    doubt: float = 0.0
    """The weight of an agent's own last terms against a new offer."""
    fade: float = 0.5
    """What is left of a cushion after a round."""
    retune: float = 2.0
    """The factor by which a round may change a line's drag."""
    wariness: float = 0.0
    """What is left of a residual after a round. Long retuning has lulls, which must not pass for rest."""


@lru_cache(maxsize=256)
def safeguard_at(age: int) -> Safeguard:
    """The safeguard adapts ever more slowly, which breaks the cycles that its own adapting can cause."""
    if age < BOLD_ROUNDS:
        return Safeguard()
    pace = 1.0 / (1.0 + (age - BOLD_ROUNDS) / _HALF_PACE)
    wariness = 0.9 if age >= _LONG else 0.0
    return Safeguard(guarded=True, doubt=0.2, fade=exp(-0.3 * pace), retune=exp(0.15 * pace), wariness=wariness)


class Scales:
    """What counts as large and as small, as far as one agent can tell."""

    __slots__ = ("cap", "cost", "flattest", "rounding", "steepest", "typical", "volume")

    def __init__(self, cost: float, cap: float, price: float, volume: float, body_size: int) -> None:
        self.cost = cost
        """The order of magnitude of marginal costs."""
        self.cap = cap
        """The price beyond which energy is conjured up or thrown away, because no real one clears the market."""
        self.volume = volume
        self.rounding = 1e-15 * price
        """The least change of price that is more than noise."""
        self.typical = min(max(volume / price, 1e-40), 1e40)
        """A slope of one volume per price. At the two extremes below, rounding errors are still harmless."""
        self.flattest, self.steepest = 1e-6 * self.typical, 1e9 * self.typical
        if body_size > _SMALL_BODY:  # each link leaves a rounding error in the balance, in proportion to its slope
            self.steepest *= _SMALL_BODY / body_size


class Trend:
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


def bounded(number: float) -> float:
    return number if -LARGEST < number < LARGEST else LARGEST if number > 0.0 else -LARGEST
