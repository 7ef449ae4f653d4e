"""Makes each period of a live run last a given time. It decides when a period may end, never what it yields."""

_MOST_MADE_UP = 1.0
"""A period that ends this many seconds late or less shortens the next one, so that small delays do not add up."""


class PeriodTimer:
    """Counts the seconds of one process's present period."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._period, self._elapsed = seconds, 0, 0.0

    def elapse(self, seconds: float) -> None:
        self._elapsed += seconds

    def progress(self, period: int) -> float:
        """The share of this period that has passed. A period begins when it is first asked about."""
        if period > self._period:
            late = self._elapsed - self._seconds
            self._period, self._elapsed = period, late if 0 < late <= _MOST_MADE_UP else 0.0
        return 1.0 if period < self._period else min(self._elapsed / self._seconds, 1.0)

    def is_over(self, period: int) -> bool:
        return self.progress(period) == 1.0
