"""Closing a period: an agent reports its outcome, and then begins the next period or ends the run.

Agents usually close together, each on its own verdict. Some may close before news of a process's death
can reach them. They have then closed on the whole network's answer, so the others follow them, and
report the answer that they too had before the death.
"""

from dataclasses import replace
from math import inf
from typing import Literal

from ddnd._agent.clock import Clock
from ddnd._agent.config import AgentConfig, SharedSettings
from ddnd._agent.local_solver import LocalSolver
from ddnd._agent.outbox import Outbox, Outcome
from ddnd._agent.termination import Termination
from ddnd._model.result import Status

_NEARLY_AT_REST = 100.0
"""An agent within this many tolerances of rest takes a neighbour's word that the period has converged."""


class Periods:
    """One agent's progress through the periods. The methods that return a bool say whether a new one has begun."""

    def __init__(
        self,
        config: AgentConfig,
        shared: SharedSettings,
        clock: Clock,
        solver: LocalSolver,
        termination: Termination,
        outbox: Outbox,
    ) -> None:
        self._config, self._shared, self._clock = config, shared, clock
        self._solver, self._termination, self._outbox = solver, termination, outbox
        self._max_rounds = shared.max_rounds or (inf if shared.live else shared.algorithm.max_rounds)
        self._before_death: Outcome | None = None
        self.status: Status | Literal["running"] = "running"
        self.ended = False
        self.rounds_left = self._max_rounds

    def restart_count(self) -> None:
        """The limit on rounds counts from the start of the period, or from its last command."""
        self.rounds_left = self._max_rounds

    def judge(self, verdict: Status | None, may_end: bool) -> bool:
        """Act on this agent's own verdict. The run may not end while a command is still to come."""
        live = self._shared.live
        if verdict == "converged" and self._has_next_period:
            self._begin(self._clock.period + 1, self._report(verdict))
            return True
        if may_end and (self.rounds_left <= 0 or (verdict and not live)):
            self.end(verdict or "not_converged")
        elif not verdict:
            if self.status != "running" and self._config.lead:
                self._outbox.add_event("running")
            self.status = "running"
        elif live and verdict != self.status:
            self._report(verdict)
        return False

    def follow(self, period: int) -> bool:
        """A neighbour has begun a later period."""
        if not self._has_next_period:
            return False
        outcome = self._outcome_at_rest()
        self._begin(period, self._report("converged" if outcome else "not_converged", outcome))
        return True

    def follow_end(self, status: Status) -> None:
        """A neighbour has ended the run with this status."""
        outcome = self._outcome_at_rest()
        self.end(status if outcome or status != "converged" else "not_converged", outcome)

    def end(self, status: Status | None = None, outcome: Outcome | None = None) -> None:
        """Without a status, the run is being stopped from outside, and its present verdict stands."""
        if not self.ended:
            self._report(status or ("not_converged" if self.status == "running" else self.status), outcome)
            self.ended = True

    def note_death(self) -> None:
        """Keep the present answer, in case a neighbour has already closed the period on it."""
        self._before_death = self._outcome_at_rest()

    def skip_to(self, period: int) -> bool:
        """Leave out the periods that the others have closed without this agent."""
        self._before_death = None
        before = self._clock.period
        self._clock.period = max(before, min(period, self._shared.periods - 1))
        return self._clock.period > before

    @property
    def _has_next_period(self) -> bool:
        return self._clock.period + 1 < self._shared.periods

    def _outcome_at_rest(self) -> Outcome | None:
        earlier, algorithm = self._before_death, self._solver.algorithm
        if earlier and self._clock.round - earlier.sample.round <= self._termination.notice:
            return earlier
        if algorithm and not algorithm.residual <= _NEARLY_AT_REST * self._shared.tolerance:
            return None
        return self._solver.outcome("converged")

    def _report(self, status: Status, outcome: Outcome | None = None) -> Outcome:
        outcome = outcome or self._solver.outcome(status)
        outcome = Outcome(replace(outcome.sample, round=self._clock.round), status, outcome.cost)
        self._outbox.items.append(outcome)
        if status != self.status:
            if self._solver.trouble and status != "not_converged":
                self._outbox.add_event("no_solution", agent=self._config.name, status=self._solver.trouble)
            if self._config.lead:
                self._outbox.add_event(status)
        self.status = status
        return outcome

    def _begin(self, period: int, last: Outcome) -> None:
        device_state, reading = self._solver.device_state, last.sample.reading
        device_state.carry = device_state.carry_after(reading.injection if reading else None)
        self.skip_to(period)
        self.status = "running"
        self.restart_count()
