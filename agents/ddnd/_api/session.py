"""A live run, held open by a program."""

import asyncio
from collections.abc import Mapping
from typing import Any

from ddnd._agent.outbox import Event, Outcome
from ddnd._api.result import Result
from ddnd._hosting.listener import Listener
from ddnd._hosting.run import Run
from ddnd._model.scenario import Scenario
from ddnd._reference.run_grader import RunGrader


class Session:
    """What `start` gives. The agents run while the `async with` block lasts."""

    def __init__(self, scenario: Scenario, run: Run, is_recorded: bool) -> None:
        self._scenario, self._run, self._is_recorded = scenario, run, is_recorded
        self._grader, self._rest = RunGrader(scenario, run), _Rest(scenario)
        run.add_listener(self._rest)

    async def __aenter__(self) -> "Session":
        self._task = asyncio.create_task(self._run.finish())
        try:
            await self._until(self._rest.begun)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._run.stop()
        await self._task
        if self._is_recorded:  # A record must not call a wrong answer converged either.
            await self._graded_result()

    @property
    def broker(self) -> str | None:
        """The address for `ddnd watch`, `ddnd dashboard` or any MQTT client. None in memory."""
        return self._rest.broker

    async def send(self, command: Mapping[str, Any]) -> dict[str, Any]:
        """Give the agents a command, and return their `applied` or `queued` event. A refusal is an InputError."""
        return await self._run.send(command)

    async def settled(self) -> Result:
        """Wait until the market is at rest after every event and command so far, with a solution or without."""
        await self._until(self._rest.reached)
        return await self._graded_result()

    async def _graded_result(self) -> Result:
        return Result(self._scenario, await asyncio.to_thread(self._grader.grade, self._grader.ungraded()))

    async def _until(self, event: asyncio.Event) -> None:
        """Or until the run ends, with its error if it has one."""
        waiter = asyncio.create_task(event.wait())
        try:
            await asyncio.wait([waiter, self._task], return_when=asyncio.FIRST_COMPLETED)
        finally:
            waiter.cancel()
        if self._task.done():
            self._task.result()


class _Rest(Listener):
    """All agents give their verdict in the same round. One that only some give is from before they heard a command."""

    def __init__(self, scenario: Scenario) -> None:
        self.broker: str | None = None
        self.begun, self.reached = asyncio.Event(), asyncio.Event()
        self._agents, self._last_period = len(scenario.agents()), scenario.periods - 1
        self._changed = max((event.round or 0 for event in scenario.events), default=0)
        self._round = self._voices = 0

    def started(self, run: str, broker: str | None) -> None:
        self.broker = broker
        self.begun.set()

    def event(self, event: Event) -> None:
        if event["event"] not in ("applied", "queued") or event["command"]["do"] in ("pause", "resume", "step", "pace"):
            return
        self._agents += event["event"] == "applied" and event["command"]["do"] == "join"
        self._changed = max(self._changed, event["due" if "due" in event else "round"])
        self.reached.clear()

    def outcome(self, outcome: Outcome) -> None:
        sample = outcome.sample
        if sample.round < self._round or (outcome.status == "converged" and sample.period < self._last_period):
            return
        self._round, self._voices = sample.round, self._voices + 1 if sample.round == self._round else 1
        if self._voices >= self._agents and sample.round > self._changed:
            self.reached.set()
        else:
            self.reached.clear()
