"""Runs and solves scenarios."""

import asyncio
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from os import PathLike
from typing import Any, TypedDict, Unpack

from ddnd._algorithms.base import Algorithm, Formulation
from ddnd._api.result import Result
from ddnd._api.scenarios import ScenarioLike, as_scenario
from ddnd._api.session import Session
from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.run import Run
from ddnd._hosting.run_config import configure_run
from ddnd._hosting.settings import Settings, Transport
from ddnd._model.errors import hint
from ddnd._model.scenario import Scenario
from ddnd._records.recorder import Recorder
from ddnd._reference.assessment import solve_centrally
from ddnd._reference.run_grader import RunGrader


class Options(TypedDict, total=False):
    """The keywords of `run`, `run_async` and `start`. They are the options of `ddnd run`, with the same defaults."""

    algorithm: str | type[Algorithm]
    transport: Transport
    broker: str | None
    run: str | None
    pace: float | None
    seed: int
    tolerance: float
    max_rounds: int | None
    workers: int
    gains: Mapping[str, float]
    out: str | PathLike[str] | None
    faults: Iterable[Mapping[str, Any]]
    """Commands to add to the scenario's events. One without a `round` is there from the start."""


def run(scenario: ScenarioLike, **options: Unpack[Options]) -> Result:
    """Clear a market with agents, and wait for the result. This works inside a running loop too, as in a notebook."""
    system, agents = _prepare(scenario, options, live=False)
    grader = RunGrader(system, agents)
    if _is_in_event_loop():
        _finish_in_thread(agents)
    else:
        run_blocking(agents.finish())
    return Result(system, grader.grade(grader.ungraded()))


async def run_async(scenario: ScenarioLike, **options: Unpack[Options]) -> Result:
    """`run`, with the agents as tasks of the running loop. Cancelling it stops them, and the embedded broker."""
    system, agents = _prepare(scenario, options, live=False)
    grader = RunGrader(system, agents)
    await agents.finish()
    return Result(system, await asyncio.to_thread(grader.grade, grader.ungraded()))


def start(scenario: ScenarioLike, **options: Unpack[Options]) -> Session:
    """A live run that takes commands, for use as `async with ddnd.start(...) as session`."""
    return Session(*_prepare(scenario, options, live=True), is_recorded=options.get("out") is not None)


def solve(
    scenario: ScenarioLike, formulation: Formulation = "joint", *, faults: Iterable[Mapping[str, Any]] = ()
) -> Result:
    """The central reference, on the network as its events and `faults` leave it."""
    system = as_scenario(scenario, faults)
    return Result(system, solve_centrally(system, formulation))


def _prepare(scenario: ScenarioLike, options: Options, live: bool) -> tuple[Scenario, Run]:
    given: dict[str, Any] = dict(options)
    for name in given.keys() - Options.__annotations__:
        fix = "Use ddnd.start for a live run." if name == "live" else hint(name, Options.__annotations__)
        raise TypeError(f"there is no option {name!r}. {fix}")
    system, out = as_scenario(scenario, given.pop("faults", ())), given.pop("out", None)
    settings = Settings(live=live, **given)
    agents = Run(configure_run(system, settings), settings)
    if out is not None:  # The folder is made last, so that a run which is refused leaves none behind.
        agents.add_listener(Recorder(out, system, settings))
    return system, agents


def _is_in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _finish_in_thread(agents: Run) -> None:
    """Give the run a loop of its own, and stop it if this thread is interrupted."""
    interrupted = False

    async def finish() -> None:
        task = asyncio.create_task(agents.finish())
        while not task.done():
            await asyncio.wait([task], timeout=0.1)
            if interrupted:
                agents.stop()
        task.result()

    with ThreadPoolExecutor(1) as pool:
        finished = pool.submit(run_blocking, finish())
        try:
            while not finished.done():  # On Windows, Ctrl-C does not reach a wait without a limit.
                wait([finished], timeout=0.1)
        finally:
            interrupted = True
    finished.result()
