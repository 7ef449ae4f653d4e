"""The work of `ddnd run` and `ddnd agent`."""

import asyncio
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from typer import Exit

from ddnd._algorithms.registry import BUILT_IN
from ddnd._cli.output.progress_line import progress_if_slow
from ddnd._cli.output.run_progress import RunProgress
from ddnd._cli.output.streams import counted, print_note
from ddnd._cli.output.summary import print_summary
from ddnd._cli.signals import stop_on_signal
from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.listener import Listener
from ddnd._hosting.run import Run
from ddnd._hosting.run_config import RunConfig, configure_run
from ddnd._hosting.settings import Settings
from ddnd._model.errors import InputError
from ddnd._model.result import RunResult
from ddnd._model.scenario import Scenario
from ddnd._records.recorder import Recorder
from ddnd._reference.assessment import Assessment, add_premium
from ddnd._reference.run_grader import RunGrader
from ddnd._transport.broker import Broker

_SLOW_TO_GRADE = 2000
"""Agents."""


def run_whole(scenario: Scenario, settings: Settings, out: Path | None, dashboard: bool, as_json: bool) -> NoReturn:
    if dashboard and settings.transport == "memory":
        raise InputError("--dashboard listens to a broker. Use --transport mqtt.")
    address = Broker.parse(settings.broker).url if settings.broker else "MQTT"
    medium = "in memory" if settings.transport == "memory" else f"over {address}"
    progress = RunProgress(scenario.periods, settings.live, embedded=not settings.broker)
    page = _Dashboard(progress)
    with redirect_stdout(sys.stderr):
        config = configure_run(scenario, settings)
    run = Run(config, settings, [progress, page] if dashboard else [progress])
    grader = RunGrader(scenario, run)
    if out:  # The folder is made last, so that a run which is refused leaves none behind.
        run.add_listener(Recorder(out, scenario, settings))
    shared, agents = config.shared, len(config.agents)
    size = f"{counted(agents, 'agent')} in {counted(len(scenario.bodies), 'body', 'bodies')}"
    print_note(f"{shared.run}: {size}, {shared.algorithm_name} {medium}")

    async def finish() -> RunResult:
        if settings.transport == "mqtt" and not settings.broker:  # The loop is idle while the broker starts.
            asyncio.get_running_loop().call_soon(import_module, "ddnd._reference.grade")
        try:
            return await run.finish()
        finally:
            await page.close()

    _, seconds, signal = _until_signal(finish, run)
    answer = grader.ungraded()
    # Whoever has stopped a run is not kept waiting for the reference.
    if not signal or (answer.result.status != "not_converged" and agents < _SLOW_TO_GRADE):
        with suppress(KeyboardInterrupt), progress_if_slow(lambda: "Checking the result; Ctrl-C skips this"):
            answer = grader.grade(answer)
            answer = add_premium(scenario, answer)
    if out:
        print_note(f"The record is in {out}. For figures: ddnd report {out}")
    raise Exit(print_summary(answer, scenario, as_json, seconds, signal))


def run_part(config: RunConfig, settings: Settings, wait: float, as_json: bool) -> NoReturn:
    from ddnd._deployment.accounts import accounts_from_environment

    shared, address = config.shared, Broker.parse(settings.broker or "").url
    listeners = [RunProgress(shared.periods, shared.live, part=True)]
    part = Run(config, settings, listeners, part=True, wait=wait, accounts=accounts_from_environment(config))
    print_note(f"{shared.run}: {counted(len(config.agents), 'agent')}, {shared.algorithm_name} over {address}")
    result, seconds, signal = _until_signal(part.finish, part)
    status = print_summary(Assessment(result, shared.algorithm.formulation), None, as_json, seconds, signal)
    # A signal is how a live part is meant to end, and the parts that were stopped first have unsettled it.
    raise Exit(0 if signal and shared.live else status)


def _until_signal(finish: Callable[[], Awaitable[RunResult]], run: Run) -> tuple[RunResult, float, int | None]:
    """The answer, the seconds that it took, and the signal that cut it short."""

    async def wait() -> tuple[RunResult, float, int | None]:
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

    def __init__(self, progress: RunProgress) -> None:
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
        from ddnd._dashboard.child_process import dashboard_process

        try:
            async with dashboard_process(broker, run) as url:
                self._progress.print(f"Dashboard: {url}")
                await asyncio.Event().wait()
        except InputError as error:
            self._progress.print(f"error: {error}")
