"""Finds the central solution for one part of the network in one period."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ddnd._algorithms.base import Formulation
from ddnd._model.arrays import Floats
from ddnd._model.carriers import CARRIERS
from ddnd._model.names import body_of
from ddnd._model.result import PeriodResult, Status
from ddnd._reference.part import NetworkPart, Node, ends
from ddnd._reference.program import Optimum, Program
from ddnd._reference.quadratic import NEGLIGIBLE, SolverError
from ddnd._reference.shortage import Shortage, explain_islands, explain_lines, find_shortage
from ddnd._reference.ties import AT_LIMIT, nearest_point, nearest_prices


@dataclass(frozen=True, slots=True)
class Preference:
    """The prices and quantities to stay nearest to, where several solutions are optimal."""

    prices: Mapping[Node, float]
    """A node that is absent has no preference."""
    quantities: PeriodResult | None = None


@dataclass(frozen=True, slots=True)
class PartSolution:
    """A part's numbers, or the reasons why it has none."""

    status: Status
    cost: float = 0.0
    prices: dict[Node, float] = field(default_factory=dict)
    injections: dict[tuple[str, int], float] = field(default_factory=dict)
    flows: dict[str, float] = field(default_factory=dict)
    clauses: list[str] = field(default_factory=list)
    """The reasons why there is no solution, as clauses of a sentence."""
    joint_feasible: bool = False
    """For an unroutable part, whether another dispatch would fit the lines."""
    gaps: dict[Node, float] = field(default_factory=dict)
    """For an infeasible part, each node's imbalance: positive where supply is short, and negative for a surplus."""


def clear(part: NetworkPart, formulation: Formulation, preference: Preference, labels: dict[str, str]) -> PartSolution:
    """Solve one part. `labels` holds the names that explanations use for bodies of which it has only a piece."""
    try:
        return _clear(part, formulation, preference, labels)
    except SolverError as error:
        return PartSolution("not_converged", clauses=[f"the central solver failed ({error})"])


def _clear(part: NetworkPart, formulation: Formulation, preference: Preference, labels: dict[str, str]) -> PartSolution:
    joint = formulation == "joint"
    rows = part.by_node() if joint else part.by_island()
    program = part.joint_program() if joint else part.dispatch_program()
    optimum = _optimum_or_shortage(program)
    if isinstance(optimum, Shortage):
        # Blame the lines only if the devices could balance without them.
        islands = find_shortage(part.dispatch_program()) if joint else optimum
        clauses = explain_islands(part.by_island(), islands, labels) or explain_lines(part, optimum)
        gaps = {node: float(optimum.gaps[row]) for node, row in rows.items()}
        return PartSolution("infeasible", clauses=clauses, gaps=gaps)

    if joint:
        optimum = _reroute_free_lines(part, optimum)
    variables, point = part.variables(), optimum.point
    if near := preference.quantities:
        preferred = [near.injections.get(agent, {}).get(CARRIERS[carrier], np.nan) for agent, carrier in variables]
        preferred += [near.flows.get(name, np.nan) for name in part.lines if joint]
        point = nearest_point(program, optimum, np.where(np.isfinite(preferred), preferred, point))
    preferred_prices = np.full(len(program.demands), np.nan)
    for node, price in preference.prices.items():
        preferred_prices[rows[node]] = price
    prices = _round_off(nearest_prices(program, optimum, preferred_prices), optimum.price_scale)
    cost = program.expand(point)[0]
    values = _round_off(point, optimum.energy_scale)
    injections, flows = dict(zip(variables, values, strict=False)), values[len(variables) :]

    if not joint and part.lines:
        routed = _route(part, injections, optimum.energy_scale)
        if isinstance(routed, Shortage):
            feasible = not find_shortage(part.joint_program()).gaps.any()
            return PartSolution("unroutable", clauses=explain_lines(part, routed), joint_feasible=feasible)
        flows = _round_off(routed, optimum.energy_scale)
        cost += sum(line.cost * flow**2 for line, flow in zip(part.lines.values(), flows, strict=True))
    node_prices = {node: prices[row] for node, row in rows.items()}
    return PartSolution("converged", cost, node_prices, injections, dict(zip(part.lines, flows, strict=True)))


def _optimum_or_shortage(program: Program) -> Optimum | Shortage:
    """Return the optimum, or the shortage that rules one out. A solver failure alone does not prove a shortage."""
    try:
        return program.minimise()
    except SolverError:
        shortage = find_shortage(program)
    if shortage.gaps.any():
        return shortage
    # The program is feasible only to within rounding, so solve it for the demands that can be met exactly.
    return Program(program.terms, shortage.attainable).minimise()


def _reroute_free_lines(part: NetworkPart, optimum: Optimum) -> Optimum:
    """Solve for the flows again if a line is nearly free: its cost is lost in the rounding of the devices' costs."""
    if all(line.cost * optimum.energy_scale > 1e-5 * optimum.price_scale for line in part.lines.values()):
        return optimum
    count = len(part.variables())
    flows = dict(zip(part.lines, optimum.point[count:].tolist(), strict=True))
    # Full lines stay as they are: with them, the program would have no interior.
    uncongested = {
        name: line
        for name, line in part.lines.items()
        if line.capacity is None or abs(flows[name]) < (1 - AT_LIMIT) * line.capacity
    }
    exports = dict.fromkeys(part.nodes, 0.0)
    for name, line in uncongested.items():
        source, target = ends(line)
        exports[source] += flows[name]
        exports[target] -= flows[name]
    with suppress(SolverError):
        routed = replace(part, lines=uncongested).routing_program(exports, drop_redundant=True).minimise()
        flows.update(zip(uncongested, routed.point.tolist(), strict=True))
    return replace(optimum, point=np.concatenate([optimum.point[:count], list(flows.values())]))


def _route(part: NetworkPart, injections: Mapping[tuple[str, int], float], energy: float) -> Floats | Shortage:
    exports = dict.fromkeys(part.nodes, 0.0)
    for (agent, carrier), value in injections.items():
        exports[body_of(agent), carrier] += value
    exports = {node: value if abs(value) > NEGLIGIBLE * energy else 0.0 for node, value in exports.items()}
    routed = _optimum_or_shortage(part.routing_program(exports, drop_redundant=True))
    if isinstance(routed, Optimum):
        return routed.point
    return find_shortage(part.routing_program(exports, drop_redundant=False))


def _round_off(values: Floats, scale: float) -> list[float]:
    """Round away the solver's noise, so that a device that is off reads 0 and not 3e-14."""
    digits = 11 - int(np.floor(np.log10(scale)))
    return [round(value, digits) + 0.0 for value in values.tolist()]
