"""Keeps a board up to date with one run, waiting for the broker and for the run as long as it takes."""

import asyncio
from math import inf

from ddnd._dashboard.run_finder import RunFinder
from ddnd._dashboard.run_state import TICK, RunState
from ddnd._dashboard.topology import Json
from ddnd._hosting.observer import Observer
from ddnd._transport.broker import Broker

_QUIET_SECONDS = 3.0


class RunFollower:
    def __init__(self, broker: Broker, run: str | None) -> None:
        """With no `run`, it stays with one that is active, and turns to another when that ends or falls quiet."""
        self.broker, self.run = broker, run
        self.state = RunState()
        self.observer: Observer | None = None
        self._finder = None if run else RunFinder(broker)
        self._began = inf

    async def follow(self) -> None:
        """Until cancelled. Raises BrokerError if the broker refuses us."""
        if not self._finder:
            await self._watch()
            return
        async with self._finder.listening():
            while not (run := self._finder.take_lead() or self._finder.last_ended):  # noqa: ASYNC110
                await asyncio.sleep(TICK)
            while True:
                self.run, self.state = run, RunState()
                run = await self._watch()

    def describe(self) -> Json:
        client = self.observer or self._finder
        return {
            "run": self.run,
            "broker": self.broker.url,
            "connected": bool(client and client.connected),
            "quiet": self._is_quiet(),
        }

    async def _watch(self) -> str:
        """Returns the run to turn to."""
        assert self.run
        loop = asyncio.get_running_loop()
        self.observer = observer = Observer(self.broker, self.run, self.state.hear)
        async with observer.watching(wait=inf):
            self._began = loop.time()
            while True:
                await asyncio.sleep(TICK)
                self.state.update(view := observer.view(), loop.time())
                over = self._is_quiet() or (view.status and view.status.ended)
                if over and self._finder and (other := self._finder.take_lead(self.run, bool(observer.heard_at))):
                    return other

    def _is_quiet(self) -> bool:
        last_word = (self.observer and self.observer.heard_at) or self._began
        return asyncio.get_running_loop().time() - last_word > _QUIET_SECONDS
