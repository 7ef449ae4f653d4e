"""Writes a column of numbers with the same decimals."""

from collections.abc import Iterable
from math import floor, isfinite, log10

_OUTLIER = 100


class NumberFormat:
    """Writes numbers of one sort with the same decimals, which give the largest about five digits."""

    def __init__(self, values: Iterable[float], digits: int = 5) -> None:
        self._largest = max((abs(value) for value in values if isfinite(value)), default=0.0) or 1.0
        self._decimals = min(max(digits - 1 - floor(log10(self._largest)), 0), 12)

    @classmethod
    def for_prices(cls, prices: Iterable[float], digits: int = 5) -> "NumberFormat":
        """Where a part has no solution its price runs to a cap, which must not take the others' decimals away."""
        sizes = sorted(abs(price) for price in prices if price and isfinite(price))
        return cls((size for size in sizes if size <= _OUTLIER * sizes[(len(sizes) - 1) // 2]), digits)

    def __call__(self, value: float | None) -> str:
        if value is None:
            return ""
        if abs(value) >= min(_OUTLIER * self._largest, 1e15):
            return f"{value:.3e}"
        return f"{value:z,.{self._decimals}f}"

    def is_zero(self, value: float) -> bool:
        return round(value, self._decimals) == 0
