"""One part of the network in one period, and the programs that describe it.

A part is a set of living agents that can reach each other. It holds at most one piece of each body,
because bodies touch only through their routers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from ddnd._model.carriers import CARRIERS
from ddnd._model.graph import connected_parts
from ddnd._model.names import body_of
from ddnd._model.system import Line
from ddnd._model.unit import Curve, Unit
from ddnd._reference.program import Program, Term, scalar

Node = tuple[str, int]
"""A body and a carrier."""
Rows = Mapping[Node, int]
"""The row of the balance constraint that each node belongs to, numbered from 0."""


@dataclass(frozen=True, slots=True)
class NetworkPart:
    """The devices and lines that clear together."""

    nodes: tuple[Node, ...]
    units: Mapping[str, Unit]
    """The keys are agents' names."""
    lines: Mapping[str, Line]

    def variables(self) -> list[tuple[str, int]]:
        """Each agent and carrier, in the order of a program's variables. The lines' flows follow them."""
        return [(agent, carrier) for agent, unit in self.units.items() for carrier in unit.carriers]

    def by_node(self) -> Rows:
        """One balance for each body and carrier, as in equation (35) of the paper."""
        return {node: row for row, node in enumerate(self.nodes)}

    def by_island(self) -> Rows:
        """One balance for each set of bodies that one carrier's lines join, as in equation (34)."""
        islands = [
            [(body, carrier) for body in island]
            for carrier, name in enumerate(CARRIERS)
            for island in connected_parts(
                (body for body, kind in self.nodes if kind == carrier),
                ((line.source, line.target) for line in self.lines.values() if line.carrier == name),
            )
        ]
        return {node: row for row, island in enumerate(islands) for node in island}

    def device_terms(self, rows: Rows) -> list[Term]:
        return [
            (unit, [[(rows[body_of(agent), carrier], 1.0)] for carrier in unit.carriers])
            for agent, unit in self.units.items()
        ]

    def line_terms(self, rows: Rows) -> list[Term]:
        """The lines' costs and limits, equations (26) and (27). An end that has no row enters no balance."""
        terms: list[Term] = []
        for line in self.lines.values():
            capacity = inf if line.capacity is None else line.capacity
            incidence = [(rows[node], sign) for node, sign in zip(ends(line), (-1.0, 1.0), strict=True) if node in rows]
            terms.append((scalar(Curve((0.0, 0.0, line.cost)), -capacity, capacity), [incidence]))
        return terms

    def dispatch_program(self) -> Program:
        """The problem for the devices alone, as if delivery were free."""
        rows = self.by_island()
        return Program(self.device_terms(rows), np.zeros(len(set(rows.values()))))

    def joint_program(self) -> Program:
        """The problem for devices and lines together, equations (33)–(36)."""
        rows = self.by_node()
        return Program(self.device_terms(rows) + self.line_terms(rows), np.zeros(len(rows)))

    def routing_program(self, exports: Mapping[Node, float], drop_redundant: bool) -> Program:
        """The problem of finding the cheapest flows that carry given exports.

        An island's balances sum to zero, so one of them is redundant up to rounding. `drop_redundant` leaves it out.
        """
        last_nodes = {island: node for node, island in self.by_island().items()} if drop_redundant else {}
        redundant = set(last_nodes.values())
        rows = {node: row for row, node in enumerate(node for node in self.nodes if node not in redundant)}
        return Program(self.line_terms(rows), np.array([-exports[node] for node in rows]))


def ends(line: Line) -> tuple[Node, Node]:
    """The nodes that a positive flow leaves and enters."""
    carrier = CARRIERS.index(line.carrier)
    return (line.source, carrier), (line.target, carrier)
