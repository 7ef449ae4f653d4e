"""How agents find out, with no coordinator, that all of them are at rest.

Each agent tells its neighbours the latest round in which it knows that anyone was busy. That news
crosses the network in as many rounds as the network's diameter. Once the latest busy round lies further
back than that, everybody has been at rest since, and all agents see so in the same round.
"""

from collections.abc import Iterable
from math import inf
from typing import Any

from ddnd._agent.clock import Clock
from ddnd._agent.config import SharedSettings
from ddnd._agent.diameter import DiameterBound
from ddnd._algorithms.base import Algorithm
from ddnd._model.result import Status
from ddnd._transport.frames import Frame

_QUIET_ROUNDS = 3
_DIVERGED = 1e30
"""Only unstable gains bring about such a residual. The run ends while its numbers still fit in a frame."""
_STRICT_TOLERANCE = 1e-4
_AFTER_VERDICT = 5.0
"""Times the tolerance. Without this margin, the last small swings of a live market would revoke its verdict."""


class Termination:
    """What one agent knows of everybody's rest. Its four rounds are those of a frame's `ClockFields`."""

    __slots__ = ("_clock", "_tolerance", "busy", "diameter", "infeasible", "moved", "unroutable")

    def __init__(self, shared: SharedSettings, clock: Clock) -> None:
        self._clock, self._tolerance = clock, shared.tolerance
        self.diameter = DiameterBound(shared.diameter)
        self.moved = self.busy = 0
        self.infeasible = self.unroutable = -1

    @property
    def notice(self) -> int:
        """The rounds in which news reaches every agent, and its answer comes back."""
        return 2 * self.diameter.hops + 2

    def clock_fields(self) -> tuple[Any, ...]:
        clock = self._clock
        return clock.process_id, clock.session, clock.period, self.moved, self.busy, self.infeasible, self.unroutable

    def merge(self, frames: Iterable[Frame]) -> int:
        """Take in what the neighbours know. Returns the latest period that any of them is in."""
        clock = self._clock
        round, latest = clock.round, clock.period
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
            if session < clock.session:
                clock.session = session
        return latest

    def mark_busy(self) -> None:
        """No agent may come to a verdict on this round."""
        self.busy = self._clock.round

    def mark_moved(self) -> None:
        """Likewise, and this agent's own message is news to its neighbours."""
        self.moved = self.busy = self._clock.round

    def restart(self) -> None:
        """The market has changed between two rounds."""
        self.busy, self.moved = self._clock.round, max(self._clock.round - 1, 0)

    def note_step(self, algorithm: Algorithm, has_verdict: bool) -> bool:
        """Judge the step that the algorithm has just taken. Returns whether its numbers have diverged."""
        round, residual, tolerance = self._clock.round, algorithm.residual, self._tolerance
        if tolerance < residual < _DIVERGED and not has_verdict:
            self.moved = self.busy = round
            return False
        # A loose tolerance buys a rougher answer, but never a hasty verdict that there is none.
        if algorithm.trouble or round - max(self.infeasible, self.unroutable) <= min(self.diameter.hops, round):
            tolerance = min(tolerance, _STRICT_TOLERANCE)
        if not residual <= tolerance * (_AFTER_VERDICT if has_verdict else 1.0):
            self.moved = self.busy = round
        if algorithm.trouble == "infeasible":
            self.infeasible = round
        elif algorithm.trouble == "unroutable":
            self.unroutable = round
        return residual != inf and not residual < _DIVERGED

    def verdict(self, round: int) -> Status | None:
        """The status of the market after this round, or None while anybody may be busy."""
        if round - self.busy < self.diameter.hops + _QUIET_ROUNDS:
            return None
        if self.infeasible > self.busy:
            return "infeasible"
        return "unroutable" if self.unroutable > self.busy else "converged"
