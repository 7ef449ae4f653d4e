"""Finds the runs that are active on a broker."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from math import inf
from urllib.parse import unquote

from ddnd._hosting.observer import RETAINED_SECONDS
from ddnd._transport.broker import Broker
from ddnd._transport.connection import Connection
from ddnd._transport.payloads import StatusReport

_MOST_RUNS = 1000


class RunFinder:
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
