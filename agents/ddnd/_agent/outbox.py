"""What an agent has to tell its host, apart from its frames."""

from dataclasses import dataclass
from typing import Any

from ddnd._agent.clock import Clock
from ddnd._agent.config import AgentConfig
from ddnd._algorithms.base import Reading
from ddnd._model.result import Status
from ddnd._transport.frames import Order

Event = dict[str, Any]
"""As on the topic `events`. The key `event` says which kind it is."""


@dataclass(frozen=True, slots=True)
class Sample:
    """One agent after `round` rounds. Agents are not in step, but no two are more rounds apart than hops."""

    agent: str
    round: int
    period: int
    reading: Reading | None
    """None while it is dead."""
    residual: float
    carriers: tuple[int, ...]
    """Those that its device injects."""
    soc: float | None
    """A store's charge, were the period to end now."""
    prices: tuple[int, ...]
    """The carriers for which its price stands for its body's. Empty in all but one agent of a body."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """An agent's last word on a period. In a live run, another follows each time that the market settles."""

    sample: Sample
    status: Status
    cost: float
    """Its device's, and half of its lines'."""


@dataclass(frozen=True, slots=True)
class NewAgent:
    """A participant that joins, and the state of the run that it enters."""

    config: AgentConfig
    round: int
    period: int
    orders: list[Order]


@dataclass(frozen=True, slots=True)
class NewLink:
    neighbour: str


class Outbox:
    """An agent does no I/O, so what it has to tell collects here until its host takes it."""

    __slots__ = ("_clock", "items")

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.items: list[Event | Outcome | NewAgent | NewLink] = []

    def add_event(self, kind: str, **details: Any) -> None:
        self.items.append({"event": kind, "round": self._clock.round, "period": self._clock.period, **details})

    def take(self) -> list[Event | Outcome | NewAgent | NewLink]:
        items, self.items = self.items, []
        return items
