"""What an agent is given before a run: its own configuration, and the settings that all agents share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ddnd._algorithms.base import Algorithm, Gains, LineEnd
from ddnd._model.commands import Command
from ddnd._model.devices import Device
from ddnd._transport.frames import Order


@dataclass(frozen=True, slots=True)
class SharedSettings:
    """What all agents of a run are given alike."""

    run: str
    algorithm: type[Algorithm]
    algorithm_name: str
    gains: Gains
    diameter: int
    """The most hops between two agents: the rounds that news needs to reach them all."""
    periods: int
    period_hours: float
    script: tuple[Order, ...]
    """The scenario's events, by names alone."""
    last_event: int
    live: bool
    pace: float | None
    seed: int
    tolerance: float
    max_rounds: int | None


@dataclass(frozen=True, slots=True)
class AgentConfig:
    """What one agent alone is given."""

    name: str
    device: Device | None
    neighbours: tuple[str, ...]
    members: tuple[str, ...]
    """The agents of its body, the router first."""
    carriers: tuple[int, ...]
    """Those for which its body has a price."""
    lines: tuple[LineEnd, ...] = ()
    clock_links: tuple[str, ...] = ()
    """Routers that no line connects it to. Only the simulation's clock crosses, so that the run is one."""
    commands: Mapping[Order, Command] = field(default_factory=dict)
    """The scenario's events that it answers for, whole."""
    lead: bool = False
    """It speaks for the run: it publishes the status and takes `reset`. It has no say in any result."""
