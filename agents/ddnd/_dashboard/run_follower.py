"""Keeps a board up to date with one run, waiting for the broker and for the run as long as it takes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from math import inf
from urllib.parse import unquote

from ddnd._dashboard.run_state import TICK, Board
from ddnd._dashboard.snapshot import Json
from ddnd._hosting.observer import RETAINED_SECONDS, Observer
from ddnd._transport.broker import Broker
from ddnd._transport.connection import Connection
from ddnd._transport.payloads import StatusReport

_QUIET_SECONDS = 3.0
_MOST_RUNS = 1000


class Follower:
    def __init__(self, broker: Broker, run: str | None) -> None:
        """With no `run`, it stays with one that is active, and turns to another when that ends or falls quiet."""
        self.broker, self.run = broker, run
        self.board = Board()
        self.observer: Observer | None = None
        self._finder = None if run else _Finder(broker)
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
                self.run, self.board = run, Board()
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
        self.observer = observer = Observer(self.broker, self.run, self.board.hear)
        async with observer.watching(wait=inf):
            self._began = loop.time()
            while True:
                await asyncio.sleep(TICK)
                self.board.update(view := observer.view(), loop.time())
                over = self._is_quiet() or (view.status and view.status.ended)
                if over and self._finder and (other := self._finder.take_lead(self.run, bool(observer.heard_at))):
                    return other

    def _is_quiet(self) -> bool:
        last_word = (self.observer and self.observer.heard_at) or self._began
        return asyncio.get_running_loop().time() - last_word > _QUIET_SECONDS


class _Finder:
    """A status that says `running` may be a paused run's or a killed one's. Only listening tells, so each is a lead."""

    def __init__(self, broker: Broker) -> None:
        self.last_ended: str | None = None
        self._leads: dict[str, bool] = {}
        """By run, whether its status came live."""
        self._connection = Connection(broker, self._receive)
        self._connection.subscribe(["ddnd/+/status"])

    @property
    def connected(self) -> bool:
        return self._connection.connected

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        async with self._connection.kept_open(inf):
            await asyncio.sleep(RETAINED_SECONDS)
            yield

    def take_lead(self, but: str = "", live_only: bool = False) -> str | None:
        """Each lead is given once, until its run speaks again. A run that was heard gives way only to a live one."""
        self._leads.pop(but, None)
        run = max(self._leads, key=self._leads.__getitem__, default=None)
        if run is None or (live_only and not self._leads[run]):
            return None
        del self._leads[run]
        return run

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        run = unquote(topic.split("/")[1])
        self._leads.pop(run, None)
        with suppress(ValueError):
            ended = StatusReport.model_validate_json(payload).ended
            if ended and retained:
                self.last_ended = run
            elif run and len(self._leads) < _MOST_RUNS:
                self._leads[run] = not retained and not ended
