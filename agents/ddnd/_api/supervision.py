"""A whole run under the watchdog, as the command line and the Python API start it."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ddnd._hosting.launcher import Run
from ddnd._hosting.listener import Listener
from ddnd._hosting.plan import make_plan
from ddnd._hosting.settings import Settings
from ddnd._model.result import Result
from ddnd._model.scenario import Scenario
from ddnd._reference.assessment import Assessment, assess
from ddnd._reference.watchdog import Watchdog


class SupervisedRun:
    """All of a scenario's agents. Unless the run is live, a watchdog ends it where it can have no solution."""

    def __init__(
        self, scenario: Scenario, settings: Settings, listeners: Sequence[Listener] = (), out: Path | None = None
    ) -> None:
        """`out` is the folder for a record. It is made last, so that a refused run leaves none behind."""
        plan = make_plan(scenario, settings)
        self._formulation = plan.terms.algorithm.formulation
        self._watchdog = Watchdog(scenario, self._formulation)
        self._scenario, self._recorder = scenario, None
        if out is not None:
            from ddnd._records.record import Recorder

            self._recorder = Recorder(out, scenario, settings)
            listeners = [*listeners, self._recorder]
        self.run = Run(plan, settings, [self._watchdog, *listeners])

    def grade(self, answer: Assessment) -> Assessment:
        """If the reference overrules the agents, the record is corrected too."""
        graded = assess(self._scenario, answer, self.run.settings.tolerance)
        if self._recorder and graded.status_from != answer.status_from:
            self._recorder.write_result(graded.result)
        return graded

    async def finish(self) -> Assessment:
        """Run to the end. The answer is not graded yet."""
        guards = [] if self.run.settings.live else [self._watchdog.guard(self.run.result, self.run.stop)]
        tasks = list(map(asyncio.create_task, guards))
        try:
            result = await self.run.finish()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        if self._watchdog.finding and result.status == "not_converged":
            index, found = self._watchdog.finding
            period = replace(result.periods[index], status=found.status, reason=found.reason)
            stopped = Result(found.status, (*result.periods[:index], period), result.commands)
            return Assessment(stopped, self._formulation, status_from="reference")
        return Assessment(result, self._formulation)
