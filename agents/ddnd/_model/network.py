"""What is left of a scenario's network after some commands."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ddnd._model.commands import Command, Cut, Degrade, Heal, Join, Kill, Reset, Restore, Revive, Set, Trip, Unset
from ddnd._model.devices import Device
from ddnd._model.errors import InputError, hint, listing, show
from ddnd._model.names import Link, body_of, is_router, link_between, router_of
from ddnd._model.validation import checked

if TYPE_CHECKING:
    from ddnd._model.scenario import Line, Scenario


def connected_parts(nodes: Iterable[str], links: Iterable[Link]) -> list[list[str]]:
    """The groups of nodes that reach each other, in the nodes' order. Links to other nodes do not count."""
    leaders = {node: node for node in nodes}

    def leader(node: str) -> str:
        while leaders[node] != node:
            leaders[node] = leaders[leaders[node]]
            node = leaders[node]
        return node

    for one, other in links:
        if one in leaders and other in leaders:
            leaders[leader(other)] = leader(one)
    parts: dict[str, list[str]] = {}
    for node in leaders:
        parts.setdefault(leader(node), []).append(node)
    return list(parts.values())


class Network:
    """The devices, links and lines as they are now. Links are spelled as by `link_between`."""

    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario
        self.agents: list[str] = scenario.agents()
        """All of them, dead or alive."""
        self.devices: dict[str, Device] = scenario.devices()
        self.links: list[Link] = scenario.links()
        """All of them, cut or not."""
        self.dead: set[str] = set()
        self.cut: set[Link] = set()
        """Links that are cut, or that lose every message in at least one direction."""
        self.degraded: dict[Link, Degrade] = {}
        self.tripped: set[str] = set()
        self._original_devices = dict(self.devices)
        self._known_agents, self._known_links = set(self.agents), set(self.links)

    def apply(self, command: Command) -> None:
        """Carry out a command, or raise `InputError` and change nothing. Repeating a fault is harmless."""
        match command:
            case Cut() | Heal() | Degrade():
                link = self._link(*command.link)
                self.cut.discard(link)
                self.degraded.pop(link, None)
                if isinstance(command, Degrade):
                    self.degraded[link] = command
                if isinstance(command, Cut) or (isinstance(command, Degrade) and command.loss == 1):
                    self.cut.add(link)
            case Kill():
                self.dead.add(self._agent(command.agent))
            case Revive():
                self.dead.discard(self._agent(command.agent))
            case Trip():
                self.tripped.add(self._line(command.line))
            case Restore():
                self.tripped.discard(self._line(command.line))
            case Set():
                self._set(command)
            case Unset():
                if (agent := self._agent(command.agent)) in self.devices:
                    self.devices[agent] = self._original_devices[agent]
            case Join():
                self._join(command)
            case Reset():
                for faults in self.dead, self.cut, self.degraded, self.tripped:
                    faults.clear()
                self.devices.update(self._original_devices)

    def parts(self) -> list[list[str]]:
        """The groups of living agents that reach each other."""
        living = (agent for agent in self.agents if agent not in self.dead)
        return connected_parts(living, (link for link in self.links if link not in self.cut))

    def live_lines(self) -> dict[str, "Line"]:
        """The lines in service whose routers are alive and reach each other."""
        part_of = {agent: index for index, part in enumerate(self.parts()) for agent in part}
        return {
            name: line
            for name, line in self.scenario.lines.items()
            if name not in self.tripped
            and part_of.get(router_of(line.source), -1) == part_of.get(router_of(line.target), -2)
        }

    def _set(self, command: Set) -> None:
        agent = self._agent(command.agent)
        if is_router(agent):
            raise InputError(f"{show(agent)} is a router, and has no device to set. Name a participant.")
        try:
            self.devices[agent] = self.devices[agent].changed(command.values, self.scenario.periods)
        except InputError as error:
            raise InputError(f"cannot set {show(agent)}: {error}") from None

    def _join(self, command: Join) -> None:
        agent, body = command.agent, body_of(command.agent)
        if body not in self.scenario.bodies:
            raise InputError(f"there is no body {show(body)}. {hint(body, self.scenario.bodies)}")
        if agent in self._known_agents:
            raise InputError(f"{show(agent)} exists already. Choose another name, or use `set` or `revive`.")
        links = [link_between(agent, self._agent(neighbour)) for neighbour in command.links]
        checked(lambda device: device.check_periods(self.scenario.periods, "device"), command.device)
        self.agents.append(agent)
        self._known_agents.add(agent)
        self.links += links
        self._known_links.update(links)
        self.devices[agent] = self._original_devices[agent] = command.device

    def _agent(self, agent: str) -> str:
        if agent not in self._known_agents:
            fellows = [other for other in self.agents if body_of(other) == body_of(agent)]
            raise InputError(f"there is no agent {show(agent)}. {hint(agent, fellows or self.agents)}")
        return agent

    def _link(self, one: str, other: str) -> Link:
        link = link_between(self._agent(one), self._agent(other))
        if link not in self._known_links:
            neighbours = listing(end for pair in self.links if one in pair for end in pair if end != one)
            mend = f"The first has links to: {neighbours}." if neighbours else "The first has no links."
            raise InputError(f"there is no link between {show(one)} and {show(other)}. {mend}")
        return link

    def _line(self, line: str) -> str:
        if line not in self.scenario.lines:
            raise InputError(f"there is no line {show(line)}. {hint(line, self.scenario.lines)}")
        return line
