"""The settings that say how a scenario is run, and the checks on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ddnd._algorithms.base import Algorithm
from ddnd._model.errors import InputError

Transport = Literal["mqtt", "memory"]
FINEST_TOLERANCE = 1e-9


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """The options of `ddnd run`."""

    algorithm: str | type[Algorithm] = "ddnd"
    transport: Transport = "mqtt"
    broker: str | None = None
    """None starts the embedded broker."""
    run: str | None = None
    """The run's name in topics. None means the scenario's name."""
    live: bool = False
    pace: float | None = None
    """Rounds per second. None means the algorithm's own pace in a live run, and no limit in any other."""
    seed: int = 0
    tolerance: float = 1e-4
    max_rounds: int | None = None
    """The limit for a period, counted from its last event. A live run has none by default, and ends at one."""
    workers: int = 1
    gains: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        in_memory = self.transport == "memory"
        for wrong, message in (
            (self.transport not in ("mqtt", "memory"), f"--transport {self.transport}: use mqtt or memory."),
            (in_memory and self.broker, "--broker has no use with --transport memory. Leave one of them out."),
            (in_memory and self.workers > 1, "--workers talk through a broker. Use --transport mqtt, or one worker."),
            (self.workers < 1, f"--workers {self.workers}: use 1 or more."),
            (self.run is not None and (not self.run or "/" in self.run), "--run: give a name, without a slash."),
            (self.pace is not None and not self.pace > 0, f"--pace {self.pace}: give rounds per second, above 0."),
            (self.max_rounds is not None and self.max_rounds < 1, f"--max-rounds {self.max_rounds}: use 1 or more."),
            (
                not FINEST_TOLERANCE <= self.tolerance < 1,
                f"--tolerance {self.tolerance}: give a relative error of {FINEST_TOLERANCE} or more, such as 1e-4.",
            ),
        ):
            if wrong:
                raise InputError(message)
