"""Coarse rounding, for figures that are shared with all agents and may come from one owner's numbers.

The steps are 1, 2, 5, 10, 20 and so on. They repeat with each power of ten, so a scenario in kW is
rounded like the same scenario in MW.
"""

from math import floor, log10, sqrt

_STEPS = (1, 2, 5, 10)
_SLACK = 1e-9
"""A value that misses a step only by a floating-point error counts as that step."""


def round_down(value: float) -> float:
    return _steps_around(value)[0]


def round_up(value: float) -> float:
    return _steps_around(value)[1]


def round_to_nearest(value: float) -> float:
    """The step that differs from the value by the smallest factor."""
    below, above = _steps_around(value)
    return below if value < sqrt(below) * sqrt(above) else above


def _steps_around(value: float) -> tuple[float, float]:
    if not 1e-300 < value < 1e300:
        return value, value
    exponent = floor(log10(value))
    steps = [float(f"{step}e{exponent}") for step in _STEPS]
    below = max(step for step in steps if step <= value * (1 + _SLACK))
    return below, min(step for step in steps if step >= value * (1 - _SLACK))
