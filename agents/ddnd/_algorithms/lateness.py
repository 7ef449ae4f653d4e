"""How late an agent's messages are, for the update rules that shorten their steps by it."""

from collections.abc import Mapping

_EASING = 0.25


def lateness_after(before: float, ages: Mapping[str, int]) -> float:
    """It follows the oldest message up at once, and eases down, so that one timely round does not undo it."""
    return max(max(ages.values(), default=0), before - _EASING, 0.0)
