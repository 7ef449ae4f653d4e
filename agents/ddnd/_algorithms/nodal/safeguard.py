"""The safeguard that shortens `nodal`'s steps when a market is slow to settle, and the scales of those steps.

Every constant of the method is a pure ratio or a count of rounds, so none depends on a scenario's units.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import exp

_SAFEGUARD_AGE = 80
"""The age at which the safeguard becomes active. Until then, offers are used just as they are received."""
MAX_AGE = 50_000
"""The age is counted no further, so the safeguard's settings stop changing here."""
MAX_NUMBER = 1e50
"""No number in an offer is larger, and no slope is smaller than its inverse."""

_RESIDUAL_MEMORY_AGE = 300
_HALF_RATE_ROUNDS = 500
_SMALL_BODY = 16
_TREND_WEIGHT = 0.15
_DRIFT_SHARE = 0.8


@dataclass(frozen=True, slots=True)
class Safeguard:
    """The safeguard's settings for one round. The defaults apply while it is not active."""

    active: bool = False
    smoothing: float = 0.0
    """The weight of an agent's own last price and flow against those of a new offer."""
    damping_kept: float = 0.5
    """The share of the price damping that is kept from one round to the next."""
    tuning_factor: float = 2.0
    """The factor by which one round may change a line's quantity damping."""
    residual_kept: float = 0.0
    """The least share of the residual that is kept each round, so that a pause in slow tuning is not taken for rest."""


@lru_cache(maxsize=256)
def safeguard_at(age: int) -> Safeguard:
    """The settings for a market whose last disturbance was `age` rounds ago.

    The damping adapts ever more slowly with age, which breaks the cycles that the adaptation itself can cause.
    """
    if age < _SAFEGUARD_AGE:
        return Safeguard()
    rate = 1.0 / (1.0 + (age - _SAFEGUARD_AGE) / _HALF_RATE_ROUNDS)
    residual_kept = 0.9 if age >= _RESIDUAL_MEMORY_AGE else 0.0
    return Safeguard(
        active=True,
        smoothing=0.2,
        damping_kept=exp(-0.3 * rate),
        tuning_factor=exp(0.15 * rate),
        residual_kept=residual_kept,
    )


class Scales:
    """What counts as large and as small, as far as one agent can tell."""

    __slots__ = ("cost", "max_slope", "min_slope", "price_cap", "price_noise", "typical_slope", "volume")

    def __init__(self, cost: float, price_cap: float, price: float, volume: float, body_size: int) -> None:
        self.cost = cost
        """The order of magnitude of marginal costs."""
        self.price_cap = price_cap
        """Beyond this price, slack covers a shortage or absorbs a surplus, because no real price clears the market."""
        self.volume = volume
        self.price_noise = 1e-15 * price
        """The least change of price that is more than noise."""
        self.typical_slope = min(max(volume / price, 1e-40), 1e40)
        """One volume per price. Between `min_slope` and `max_slope`, rounding errors are harmless."""
        self.min_slope, self.max_slope = 1e-6 * self.typical_slope, 1e9 * self.typical_slope
        if body_size > _SMALL_BODY:  # each link leaves a rounding error in the balance, in proportion to its slope
            self.max_slope *= _SMALL_BODY / body_size


class Trend:
    """Moving averages of the changes in one number: their net value, and their size, `speed`."""

    __slots__ = ("_net", "speed")

    def __init__(self) -> None:
        self._net = self.speed = 0.0

    def add(self, change: float) -> None:
        self._net += _TREND_WEIGHT * (change - self._net)
        self.speed += _TREND_WEIGHT * (abs(change) - self.speed)

    @property
    def is_drifting(self) -> bool:
        """Whether the number keeps moving in one direction, which is a sign that its steps are too short."""
        return abs(self._net) > _DRIFT_SHARE * self.speed


def bounded(number: float) -> float:
    """Clip a number to the range that an offer may hold."""
    return number if -MAX_NUMBER < number < MAX_NUMBER else MAX_NUMBER if number > 0.0 else -MAX_NUMBER
