"""Measures the pace that a run reaches, which may be far below the one that it was asked for."""

from collections import deque

_SECONDS = 3.0


class PaceMeter:
    def __init__(self) -> None:
        self._rounds: deque[tuple[float, int]] = deque()
        """The time and the round of each recent update."""

    def add(self, round: int, now: float) -> None:
        self._rounds.append((now, round))
        while len(self._rounds) > 2 and now - self._rounds[1][0] >= _SECONDS:
            self._rounds.popleft()

    @property
    def rounds_per_second(self) -> float | None:
        """The mean over the last few seconds, or None until that many have passed."""
        if not self._rounds:
            return None
        (start, first), (end, last) = self._rounds[0], self._rounds[-1]
        return (last - first) / (end - start) if end - start >= _SECONDS else None
