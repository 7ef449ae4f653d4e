"""How agents find out, with no coordinator, that all of them are at rest.

Each tells its neighbours the latest round in which it knows that anyone was busy. News crosses the
network in `horizon` rounds, so once that round is further back than the horizon, everybody has been
at rest since, and all agents see so in the same round.

The clock is the simulation's, like the round number: it crosses links that are cut, because parts
that are cut off from each other still live in the same period and the same run.
"""

from collections.abc import Iterable
from typing import Any

from ddnd._model.result import Status
from ddnd._transport.frames import Frame

QUIET_ROUNDS = 3


class Clock:
    __slots__ = ("boot", "busy", "infeasible", "moved", "period", "session", "unroutable")

    def __init__(self, boot: str) -> None:
        self.boot = self.session = boot
        self.period = self.moved = self.busy = 0
        self.infeasible = self.unroutable = -1

    def tick(self) -> tuple[Any, ...]:
        """A frame's `clock`, laid out as `Tick`."""
        return self.boot, self.session, self.period, self.moved, self.busy, self.infeasible, self.unroutable

    def merge(self, round: int, frames: Iterable[Frame]) -> int:
        """Take in the neighbours' clocks. Returns the latest period that any is in."""
        latest = self.period
        for frame in frames:
            _, session, period, _, busy, infeasible, unroutable = frame["clock"]
            if self.busy < busy <= round:
                self.busy = busy
            if self.infeasible < infeasible <= round:
                self.infeasible = infeasible
            if self.unroutable < unroutable <= round:
                self.unroutable = unroutable
            if period > latest:
                latest = period
            if session < self.session:
                self.session = session
        return latest

    def verdict(self, round: int, horizon: int) -> Status | None:
        """None while anybody may be busy."""
        if round - self.busy < horizon + QUIET_ROUNDS:
            return None
        if self.infeasible > self.busy:
            return "infeasible"
        return "unroutable" if self.unroutable > self.busy else "converged"
