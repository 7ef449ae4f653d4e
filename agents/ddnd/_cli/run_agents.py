"""The work of `ddnd run` and `ddnd agent`."""

import asyncio
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn, TypeVar

from typer import Exit

from ddnd._algorithms.registry import BUILT_IN
from ddnd._api.supervision import SupervisedRun
from ddnd._cli.output.run_progress import Progress
from ddnd._cli.output.streams import count, note
from ddnd._cli.output.summary import conclude
from ddnd._cli.signals import stop_on_signal
from ddnd._hosting.launcher import Run, run_blocking
from ddnd._hosting.listener import Listener
from ddnd._hosting.plan import Plan
from ddnd._hosting.settings import Settings
from ddnd._model.errors import InputError
from ddnd._model.scenario import Scenario
from ddnd._reference.assessment import Assessment, add_premium
from ddnd._transport.broker import Broker

_T = TypeVar("_T")
_SLOW_TO_GRADE = 2000
"""Agents."""


def run_whole(scenario: Scenario, settings: Settings, out: Path | None, dashboard: bool, as_json: bool) -> NoReturn:
    if dashboard and settings.transport == "memory":
        raise InputError("--dashboard listens to a broker. Use --transport mqtt.")
    address = Broker.parse(settings.broker).url if settings.broker else "MQTT"
    medium = "in memory" if settings.transport == "memory" else f"over {address}"
    progress = Progress(scenario.periods, settings.live, embedded=not settings.broker)
    page = _Dashboard(progress)
    with redirect_stdout(sys.stderr):
        supervised = SupervisedRun(scenario, settings, [progress, page] if dashboard else [progress], out)
    terms, agents = supervised.run.plan.terms, len(supervised.run.plan.agents)
    size = f"{count(agents, 'agent')} in {count(len(scenario.bodies), 'body', 'bodies')}"
    note(f"{terms.run}: {size}, {terms.algorithm_name} {medium}")

    async def finish() -> Assessment:
        if settings.transport == "mqtt" and not settings.broker:  # The loop is idle while the broker starts.
            asyncio.get_running_loop().call_soon(import_module, "ddnd._reference.grade")
        try:
            return await supervised.finish()
        finally:
            await page.close()

    answer, seconds, signal = _until_signal(finish, supervised.run)
    # Whoever has stopped a run is not kept waiting for the reference.
    if not signal or (answer.result.status != "not_converged" and agents < _SLOW_TO_GRADE):
        if agents >= _SLOW_TO_GRADE and answer.status_from == "agents":
            note("The agents have finished. Asking the central reference to check them; Ctrl-C skips that.")
        with suppress(KeyboardInterrupt):
            answer = supervised.grade(answer)
            answer = add_premium(scenario, answer)
    if out:
        note(f"The record is in {out}. For figures: ddnd report {out}")
    raise Exit(conclude(answer, scenario, as_json, seconds, signal))


def run_part(plan: Plan, settings: Settings, wait: float, as_json: bool) -> NoReturn:
    from ddnd._deployment.accounts import accounts_from_environment

    terms, address = plan.terms, Broker.parse(settings.broker or "").url
    listeners = [Progress(terms.periods, terms.live, part=True)]
    part = Run(plan, settings, listeners, part=True, wait=wait, accounts=accounts_from_environment(plan))
    note(f"{terms.run}: {count(len(plan.agents), 'agent')}, {terms.algorithm_name} over {address}")
    result, seconds, signal = _until_signal(part.finish, part)
    status = conclude(Assessment(result, terms.algorithm.formulation), None, as_json, seconds, signal)
    # A signal is how a live part is meant to end, and the parts that were stopped first have unsettled it.
    raise Exit(0 if signal and terms.live else status)


def _until_signal(finish: Callable[[], Awaitable[_T]], run: Run) -> tuple[_T, float, int | None]:
    """The answer, the seconds that it took, and the signal that cut it short."""

    async def wait() -> tuple[_T, float, int | None]:
        start = time.perf_counter()
        with stop_on_signal(run.stop) as signals:
            return await finish(), time.perf_counter() - start, next(iter(signals), None)

    try:
        with redirect_stdout(sys.stderr):  # What a user's algorithm prints is no part of the result.
            return run_blocking(wait())
    except (ArithmeticError, RuntimeError) as error:
        # Numbers that grow without bound overflow, or no longer fit a message. A user's own code keeps its traceback.
        if not run.settings.gains or run.settings.algorithm not in BUILT_IN:
            raise
        cause = str(error).partition(":")[0]
        raise InputError(f"--gain: the run broke down with these gains ({cause}). Use smaller ones, or none.") from None


class _Dashboard(Listener):
    """Serves the live map from when the broker's address is known. The run does not depend on it."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._task: asyncio.Task[None] | None = None

    def started(self, run: str, broker: str | None) -> None:
        if broker:
            self._task = asyncio.create_task(self._serve(broker, run))

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _serve(self, broker: str, run: str) -> None:
        from ddnd._dashboard.child_process import dashboard_beside

        try:
            async with dashboard_beside(broker, run) as url:
                self._progress.print(f"Dashboard: {url}")
                await asyncio.Event().wait()
        except InputError as error:
            self._progress.print(f"error: {error}")
