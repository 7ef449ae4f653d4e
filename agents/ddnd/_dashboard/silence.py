"""Tells an agent whose process has stopped from one whose turn to publish has not come."""

from collections.abc import Iterable, Mapping
from math import inf

from ddnd._transport.payloads import ReadingReport

_READINGS = 4
"""An agent counts as silent only after another has published this many readings since its last."""
_SECONDS = 3.0
_SECONDS_PER_AGENT = 0.004
"""The timeout grows with the run, because the agents of a large process take turns to publish."""


class SilenceDetector:
    def __init__(self) -> None:
        self._heard: dict[str, tuple[ReadingReport | None, tuple[float, ...]]] = {}
        """Each agent's last reading, and the times of its last few. Until the first, the time is when it was named."""

    def find_silent(self, agents: Iterable[str], readings: Mapping[str, ReadingReport], now: float) -> set[str]:
        """The agents that stopped publishing while another went on. If all have stopped, none is silent."""
        before, self._heard = self._heard, {}
        for name in agents:
            reading = readings.get(name)
            last, times = before.get(name, (reading, (*[-inf] * (_READINGS - 1), now)))
            self._heard[name] = reading, times if reading is last else (*times[1:], now)
        cutoff = max((times[0] for _, times in self._heard.values()), default=now)
        timeout = _SECONDS + _SECONDS_PER_AGENT * len(self._heard)
        return {name for name, (_, times) in self._heard.items() if times[-1] < min(cutoff, now - timeout)}
