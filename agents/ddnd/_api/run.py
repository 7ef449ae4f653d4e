"""Runs and solves scenarios."""

import asyncio
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack

from ddnd._algorithms.base import Algorithm, Formulation
from ddnd._api.result import Result
from ddnd._api.scenarios import ScenarioLike, as_scenario
from ddnd._api.session import Session
from ddnd._api.supervision import SupervisedRun
from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.settings import Settings, Transport
from ddnd._model.errors import hint
from ddnd._model.scenario import Scenario
from ddnd._reference.assessment import Assessment, solve_centrally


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
    system, settings, out = _prepare(scenario, options, live=False)
    supervised = SupervisedRun(system, settings, out=out)
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        in_loop = False
    else:
        in_loop = True
    if not in_loop:
        return Result(system, supervised.grade(run_blocking(supervised.finish())))

    interrupted = False

    async def finish() -> Assessment:
        task = asyncio.create_task(supervised.finish())
        while not task.done():
            await asyncio.wait([task], timeout=0.1)
            if interrupted:
                supervised.run.stop()
        return task.result()

    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(run_blocking, finish())
        try:
            while not answer.done():  # On Windows, Ctrl-C does not reach a wait without a limit.
                wait([answer], timeout=0.1)
        finally:
            interrupted = True
    return Result(system, supervised.grade(answer.result()))


async def run_async(scenario: ScenarioLike, **options: Unpack[Options]) -> Result:
    """`run`, with the agents as tasks of the running loop. Cancelling it stops them, and the embedded broker."""
    system, settings, out = _prepare(scenario, options, live=False)
    supervised = SupervisedRun(system, settings, out=out)
    return Result(system, await asyncio.to_thread(supervised.grade, await supervised.finish()))


def start(scenario: ScenarioLike, **options: Unpack[Options]) -> Session:
    """A live run that takes commands, for use as `async with ddnd.start(...) as session`."""
    return Session(*_prepare(scenario, options, live=True))


def solve(
    scenario: ScenarioLike, formulation: Formulation = "joint", *, faults: Iterable[Mapping[str, Any]] = ()
) -> Result:
    """The central reference, on the network as its events and `faults` leave it."""
    system = as_scenario(scenario, faults)
    return Result(system, solve_centrally(system, formulation))


def _prepare(scenario: ScenarioLike, options: Options, live: bool) -> tuple[Scenario, Settings, Path | None]:
    given: dict[str, Any] = dict(options)
    for name in given.keys() - Options.__annotations__:
        mend = "Use ddnd.start for a live run." if name == "live" else hint(name, Options.__annotations__)
        raise TypeError(f"there is no option {name!r}. {mend}")
    system, out = as_scenario(scenario, given.pop("faults", ())), given.pop("out", None)
    return system, Settings(live=live, **given), None if out is None else Path(out)
