"""What a run tells the program that started it. A listener only listens: it can change no result."""

from dataclasses import dataclass

from ddnd._agent.outbox import Event, Outcome, Sample
from ddnd._model.result import RunResult
from ddnd._transport.frames import Frame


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

    def finished(self, result: RunResult) -> None:
        """Called on every way out, with what there is."""

    def overruled(self, result: RunResult) -> None:
        """The central reference has given the run another status than the agents did."""
