"""Formats numbers for people: columns with the same decimals, ranges, and counts with their nouns."""

from collections.abc import Iterable
from math import floor, isfinite, log10

_OUTLIER_FACTOR = 100


class NumberFormat:
    """Formats related numbers with the same decimals, chosen so that the largest of `values` has `digits` digits."""

    def __init__(self, values: Iterable[float], digits: int = 5) -> None:
        self._largest = max((abs(value) for value in values if isfinite(value)), default=0.0) or 1.0
        self._decimals = min(max(digits - 1 - floor(log10(self._largest)), 0), 12)

    @classmethod
    def for_prices(cls, prices: Iterable[float], digits: int = 5) -> "NumberFormat":
        """Ignore outliers, so that a price which a shortage has driven to its cap does not cost the others decimals."""
        sizes = sorted(abs(price) for price in prices if price and isfinite(price))
        return cls((size for size in sizes if size <= _OUTLIER_FACTOR * sizes[(len(sizes) - 1) // 2]), digits)

    def __call__(self, value: float | None) -> str:
        if value is None:
            return ""
        if abs(value) >= min(_OUTLIER_FACTOR * self._largest, 1e15):
            return f"{value:.3e}"
        return f"{value:z,.{self._decimals}f}"

    def is_zero(self, value: float) -> bool:
        return round(value, self._decimals) == 0


def format_range(values: list[float], number_format: NumberFormat) -> str:
    """Write `low to high`, or one number if both ends look the same."""
    low, high = number_format(min(values)), number_format(max(values))
    return low if low == high else f"{low} to {high}"


def counted(number: int, noun: str, plural: str = "") -> str:
    """Write a count with its noun, such as `1 line` or `1,200 lines`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
