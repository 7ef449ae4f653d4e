"""Finds the run that `watch`, `fault` or `dashboard` is meant for."""

import asyncio
from collections.abc import Mapping

from ddnd._hosting.observer import Observer, find_runs
from ddnd._model.errors import InputError, listing
from ddnd._transport.broker import Broker, BrokerError
from ddnd._transport.payloads import StatusReport

SILENCE = 5.0
"""Seconds without a word, after which a run is taken not to be there. Even a paused one speaks four times a second."""


async def choose_run(broker: Broker, name: str | None, wait: float = 0.0) -> str:
    """`name`, or else the only run that is under way."""
    if name is not None:
        return name
    runs = await find_runs(broker, wait)
    if found := await only_active(broker, runs):
        return found
    ended = f" These have ended: {listing(runs)}." if runs else ""
    raise BrokerError(
        f"no run is under way at {broker.url}.{ended} Start one with: ddnd run SCENARIO --live --broker URL"
    )


async def only_active(broker: Broker, runs: Mapping[str, StatusReport]) -> str | None:
    """The run that has not ended, and speaks. Several are an InputError."""
    names = sorted(name for name, status in runs.items() if not status.ended)
    # A run that was killed has never said that it ended.
    speaking = await asyncio.gather(*(_speaks(broker, name) for name in names))
    names = [name for name, speaks in zip(names, speaking, strict=True) if speaks]
    if len(names) > 1:
        raise InputError(f"several runs are under way at {broker.url}: {listing(names)}. Choose one with --run.")
    return next(iter(names), None)


async def is_heard(observer: Observer) -> bool:
    """Whether any agent speaks within `SILENCE`."""
    for _ in range(60):
        if observer.heard_at is not None:
            return True
        await asyncio.sleep(SILENCE / 60)
    return False


async def _speaks(broker: Broker, name: str) -> bool:
    async with Observer(broker, name).watching() as observer:
        return await is_heard(observer)
