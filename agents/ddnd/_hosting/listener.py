"""What a run tells the program that started it. A listener only listens: it can change no result."""

from dataclasses import dataclass
from typing import Any

from ddnd._algorithms.base import Reading
from ddnd._model.result import Result, Status
from ddnd._transport.frames import Frame

Event = dict[str, Any]
"""As on the topic `events`. The key `event` says which kind it is."""


@dataclass(frozen=True, slots=True)
class Sampling:
    """The rounds at which every agent is sampled: each `every`, thinning by `growth` of the round up to `most`."""

    every: int = 1
    growth: float = 0.0
    most: int = 1

    def after(self, round: int) -> int:
        """The next such round. It depends on the round alone, so that all agents choose the same."""
        stride = self.every
        while 2 * stride <= min(self.growth * round, self.most):
            stride *= 2
        return (round // stride + 1) * stride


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


class Listener:
    """Override what you need. The calls come from the event loop, so they should be quick."""

    sampling: Sampling | None = None
    """With several listeners, each gets the samples that any has asked for."""
    wants_frames = False
    """Frames are offered only by agents in this process."""

    def started(self, run: str, broker: str | None) -> None:
        """The broker, if any, is up at this address."""

    def event(self, event: Event) -> None: ...

    def sample(self, sample: Sample) -> None: ...

    def outcome(self, outcome: Outcome) -> None: ...

    def frame(self, agent: str, frame: Frame) -> None:
        """An agent has published this."""

    def finished(self, result: Result) -> None:
        """Called on every way out, with what there is."""
