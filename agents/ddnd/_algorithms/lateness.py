"""How late an agent's messages are, for the update rules that shorten their steps by it."""

from collections.abc import Mapping

_DECAY_PER_ROUND = 0.25


def lateness_after(before: float, ages: Mapping[str, int]) -> float:
    """Lateness rises at once to the oldest message's age, but falls slowly, so one timely round cannot reset it."""
    return max(max(ages.values(), default=0), before - _DECAY_PER_ROUND, 0.0)
