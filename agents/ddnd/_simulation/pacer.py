"""Paces, pauses and steps the agents of one process. It decides when rounds happen, never what they yield."""

import asyncio
from math import inf

from ddnd._model.commands import Pace, Pacing, Pause, Resume, Step

_FINEST_TICK = 0.01
_SLOWEST_TICK = 0.1


class Pacer:
    def __init__(self, rate: float | None) -> None:
        self.rate = rate
        self.paused = False
        self.until = 1.0 if rate else inf
        """An agent takes a round only if that leaves it at or below this one."""
        self._moved = asyncio.Event()

    async def wait(self) -> None:
        await self._moved.wait()

    def obey(self, command: Pacing, latest_round: int) -> None:
        """`front` is the round of the agent that is furthest on."""
        if isinstance(command, Pause | Step) and not self.paused:
            self.paused, self.until = True, latest_round
        if isinstance(command, Step):
            self.until = max(self.until, latest_round) + command.rounds
        elif isinstance(command, Pace):
            self.rate = command.rounds_per_second
        elif isinstance(command, Resume):
            self.paused = False
        if not self.paused:
            self.until = latest_round + 1 if self.rate else inf
        self.wake()

    @property
    def tick(self) -> float:
        return min(max(1.0 / self.rate, _FINEST_TICK), _SLOWEST_TICK) if self.rate else _SLOWEST_TICK

    def elapse(self, seconds: float, latest_round: int) -> None:
        """Time that the agents could not use is not saved up, or they would race after every stall."""
        if self.rate and not self.paused:
            self.until = min(
                max(self.until, latest_round) + self.rate * seconds, latest_round + 1 + 2 * self.rate * self.tick
            )
            self.wake()

    def wake(self) -> None:
        self._moved.set()
        self._moved.clear()
