"""Decides whether a message has changed enough to be sent."""

from collections.abc import Container, Mapping
from typing import Any

_WELL_AT_REST = 1e-3
"""A residual below this share of the tolerance leaves little but rounding errors to report."""


class Trigger:
    """Compares a message with the one that was last sent. A change of anything but a float always counts."""

    def __init__(self, threshold: float, tolerance: float, ignored_keys: Container[str]) -> None:
        self._threshold, self._noise, self._ignored = threshold, _WELL_AT_REST * tolerance, ignored_keys
        self._share, self._is_at_rest = 0.0, False

    def fires(self, old: Mapping[str, Any], new: Mapping[str, Any], residual: float) -> bool:
        # A fixed threshold would leave an error of its own size, so it shrinks until the agent is well at rest.
        self._is_at_rest = residual <= self._noise
        self._share = self._threshold * (1.0 if self._is_at_rest else min(residual, 1.0))
        if old.keys() != new.keys():
            return True
        return any(self._differs(old[key], value, 0.0) for key, value in new.items() if key not in self._ignored)

    def _differs(self, old: Any, new: Any, size: float) -> bool:
        if old is new:
            return False
        if isinstance(new, float) and isinstance(old, float):
            return not abs(new - old) <= self._share * max(abs(new), size)
        if isinstance(new, tuple | list) and isinstance(old, tuple | list):
            if self._is_at_rest:  # A number that should be 0 is all rounding error, so use the size of those beside it.
                size = max((abs(number) for number in new if isinstance(number, float)), default=0.0)
            return len(old) != len(new) or any(self._differs(*pair, size) for pair in zip(old, new, strict=True))
        if isinstance(new, Mapping) and isinstance(old, Mapping):
            return old.keys() != new.keys() or any(self._differs(old[key], new[key], 0.0) for key in new)
        if hasattr(new, "tolist") and hasattr(old, "tolist"):  # NumPy
            return self._differs(old.tolist(), new.tolist(), size)
        return type(old) is not type(new) or bool(old != new)
