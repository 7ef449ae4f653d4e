"""Cuts a scenario into what each agent may know. Nothing in a plan refers back to the scenario."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

from ddnd._agent.config import AgentConfig, SharedSettings
from ddnd._agent.orders import as_order, owner_of
from ddnd._algorithms.base import Gains, LineEnd
from ddnd._algorithms.registry import algorithm_name, find_algorithm
from ddnd._hosting.settings import Settings
from ddnd._model.carriers import CARRIERS
from ddnd._model.commands import Command, Join, Reset, Restore, Trip
from ddnd._model.errors import InputError, hint, quoted
from ddnd._model.graph import adjacency, connected_parts, diameter
from ddnd._model.names import body_of, router_of
from ddnd._model.scenario import Scenario
from ddnd._transport.frames import Order


@dataclass(frozen=True, slots=True)
class KnownNames:
    """The names of all bodies and lines, for refusing a command that names another."""

    bodies: frozenset[str]
    lines: frozenset[str]


@dataclass(frozen=True, slots=True)
class RunConfig:
    """Some or all of a run's agents."""

    shared: SharedSettings
    agents: tuple[AgentConfig, ...]
    known_names: KnownNames | None = None

    def only(self, name: str) -> "RunConfig":
        """One body, or one agent."""
        if chosen := [agent.name for agent in self.agents if name in (agent.name, body_of(agent.name))]:
            return self.subset(chosen)
        known = [agent.name if "/" in name else body_of(agent.name) for agent in self.agents]
        raise InputError(f"--only: there is no {quoted(name)} in the scenario. {hint(name, dict.fromkeys(known))}")

    def shard(self, index: int, count: int) -> "RunConfig":
        """Share `index` of `count`, from 0: a block of whole bodies, and empty if they do not go round."""
        bodies = list(dict.fromkeys(body_of(agent.name) for agent in self.agents))
        mine = {body for place, body in enumerate(bodies) if place * count // len(bodies) == index}
        return self.subset({agent.name for agent in self.agents if body_of(agent.name) in mine})

    def subset(self, names: Collection[str]) -> "RunConfig":
        return replace(self, agents=tuple(agent for agent in self.agents if agent.name in names))


def configure_run(scenario: Scenario, settings: Settings, gains: Gains | None = None) -> RunConfig:
    """`gains` are for a scenario that is only one body's view, and so cannot yield them."""
    links = scenario.links()
    clock_links = list(pairwise(part[0] for part in connected_parts(scenario.agents(), links)))
    neighbours, clocks = adjacency(links), adjacency(clock_links)
    lines = _line_ends(scenario)
    lead = scenario.agents()[0]

    script = []
    owned: dict[str, dict[Order, Command]] = {}
    hosts: dict[str, str] = {}
    for serial, event in sorted(enumerate(scenario.events), key=lambda pair: pair[1].round or 0):
        order = as_order(event, event.round or 0, "", serial)
        script.append(order)
        if isinstance(event, Trip | Restore):
            owner = router_of(scenario.lines[event.line].source)
        else:
            owner = lead if isinstance(event, Reset) else owner_of(order)
        # An agent that has yet to join gets its events from the one that brings it in.
        owner = hosts.get(owner, owner)
        if isinstance(event, Join):
            hosts[event.agent] = owner
        owned.setdefault(owner, {})[order] = event

    devices = scenario.devices()
    members: dict[str, list[str]] = {}
    for name in scenario.agents():
        members.setdefault(body_of(name), []).append(name)
    agents: list[AgentConfig] = []
    for names in map(tuple, members.values()):
        carriers = {c for name in names[1:] for c in devices[name].carriers}
        carriers.update(end.carrier for end in lines.get(names[0], ()))
        agents += (
            AgentConfig(
                name=name,
                device=devices.get(name),
                neighbours=tuple(neighbours.get(name, ())),
                members=names,
                carriers=tuple(sorted(carriers)),
                lines=tuple(lines.get(name, ())),
                clock_links=tuple(clocks.get(name, ())),
                commands=owned.get(name, {}),
                lead=name == lead,
            )
            for name in names
        )

    algorithm = find_algorithm(settings.algorithm)
    shared = SharedSettings(
        run=settings.run or scenario.name,
        algorithm=algorithm,
        algorithm_name=algorithm_name(settings.algorithm),
        gains=algorithm.tune(scenario, settings.gains) if gains is None else gains,
        diameter=diameter([*links, *clock_links]),
        periods=scenario.periods,
        period_hours=scenario.period_hours,
        script=tuple(script),
        last_event=script[-1].round if script else 0,
        live=settings.live,
        pace=settings.pace,
        seed=settings.seed,
        tolerance=settings.tolerance,
        max_rounds=settings.max_rounds,
    )
    return RunConfig(shared, tuple(agents), KnownNames(frozenset(scenario.bodies), frozenset(scenario.lines)))


def _line_ends(scenario: Scenario) -> dict[str, list[LineEnd]]:
    ends: dict[str, list[LineEnd]] = {}
    for name, line in scenario.lines.items():
        source, target = router_of(line.source), router_of(line.target)
        capacity = inf if line.capacity is None else line.capacity
        for router, peer, direction in (source, target, 1), (target, source, -1):
            end = LineEnd(name, peer, CARRIERS.index(line.carrier), line.cost, capacity, direction)
            ends.setdefault(router, []).append(end)
    return ends
