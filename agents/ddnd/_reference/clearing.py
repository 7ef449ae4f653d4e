"""The central answer for one part of the network in one period."""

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
from ddnd._reference.ties import TOUCHING, nearest_point, nearest_prices


@dataclass(frozen=True, slots=True)
class Preference:
    """What to stay nearest to, where several answers are optimal."""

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
    joint_feasible: bool = False
    gaps: dict[Node, float] = field(default_factory=dict)
    """If it is infeasible: positive where more supply would help, and negative where less would."""


def clear(market: NetworkPart, formulation: Formulation, wish: Preference, labels: dict[str, str]) -> PartSolution:
    """`labels` holds the names to use, in reasons, for bodies that are only partly here."""
    try:
        return _clear(market, formulation, wish, labels)
    except SolverError as error:
        return PartSolution("not_converged", clauses=[f"the central solver failed ({error})"])


def _clear(market: NetworkPart, formulation: Formulation, wish: Preference, labels: dict[str, str]) -> PartSolution:
    joint = formulation == "joint"
    rows = market.by_node() if joint else market.by_island()
    program = market.joint_program() if joint else market.dispatch_program()
    optimum = _attempt(program)
    if isinstance(optimum, Shortage):
        # Blame the lines only if the devices could balance without them.
        islands = find_shortage(market.dispatch_program()) if joint else optimum
        clauses = explain_islands(market.by_island(), islands, labels) or explain_lines(market, optimum)
        gaps = {node: float(optimum.gaps[row]) for node, row in rows.items()}
        return PartSolution("infeasible", clauses=clauses, gaps=gaps)

    if joint:
        optimum = _reroute_free_lines(market, optimum)
    variables, point = market.variables(), optimum.point
    if guide := wish.quantities:
        wished = [guide.injections.get(agent, {}).get(CARRIERS[carrier], np.nan) for agent, carrier in variables]
        wished += [guide.flows.get(name, np.nan) for name in market.lines if joint]
        point = nearest_point(program, optimum, np.where(np.isfinite(wished), wished, point))
    wished_prices = np.full(len(program.demands), np.nan)
    for node, price in wish.prices.items():
        wished_prices[rows[node]] = price
    prices = _tidy(nearest_prices(program, optimum, wished_prices), optimum.price_scale)
    cost = program.expand(point)[0]
    values = _tidy(point, optimum.energy_scale)
    injections, flows = dict(zip(variables, values, strict=False)), values[len(variables) :]

    if not joint and market.lines:
        routed = _route(market, injections, optimum.energy_scale)
        if isinstance(routed, Shortage):
            feasible = not find_shortage(market.joint_program()).gaps.any()
            return PartSolution("unroutable", clauses=explain_lines(market, routed), joint_feasible=feasible)
        flows = _tidy(routed, optimum.energy_scale)
        cost += sum(line.cost * flow**2 for line, flow in zip(market.lines.values(), flows, strict=True))
    node_prices = {node: prices[row] for node, row in rows.items()}
    return PartSolution("converged", cost, node_prices, injections, dict(zip(market.lines, flows, strict=True)))


def _attempt(program: Program) -> Optimum | Shortage:
    """The optimum, or the proof that there is none. Only the elastic program decides that."""
    try:
        return program.minimise()
    except SolverError:
        shortage = find_shortage(program)
    if shortage.gaps.any():
        return shortage
    # Feasible to within rounding, with no room to spare.
    return Program(program.terms, shortage.attainable).minimise()


def _reroute_free_lines(market: NetworkPart, optimum: Optimum) -> Optimum:
    """Flows round a loop of nearly free lines vanish in the devices' costs, so they get a program of their own."""
    if all(line.cost * optimum.energy_scale > 1e-5 * optimum.price_scale for line in market.lines.values()):
        return optimum
    count = len(market.variables())
    flows = dict(zip(market.lines, optimum.point[count:].tolist(), strict=True))
    # Full lines stay as they are: with them, the program would have no interior.
    loose = {
        name: line
        for name, line in market.lines.items()
        if line.capacity is None or abs(flows[name]) < (1 - TOUCHING) * line.capacity
    }
    exports = dict.fromkeys(market.nodes, 0.0)
    for name, line in loose.items():
        source, target = ends(line)
        exports[source] += flows[name]
        exports[target] -= flows[name]
    with suppress(SolverError):
        routed = replace(market, lines=loose).routing_program(exports, grounded=True).minimise()
        flows.update(zip(loose, routed.point.tolist(), strict=True))
    return replace(optimum, point=np.concatenate([optimum.point[:count], list(flows.values())]))


def _route(market: NetworkPart, injections: Mapping[tuple[str, int], float], energy: float) -> Floats | Shortage:
    exports = dict.fromkeys(market.nodes, 0.0)
    for (agent, carrier), value in injections.items():
        exports[body_of(agent), carrier] += value
    exports = {node: value if abs(value) > NEGLIGIBLE * energy else 0.0 for node, value in exports.items()}
    routed = _attempt(market.routing_program(exports, grounded=True))
    if isinstance(routed, Optimum):
        return routed.point
    return find_shortage(market.routing_program(exports, grounded=False))


def _tidy(values: Floats, scale: float) -> list[float]:
    """Plain floats without the solver's dust, so that a device that is off reads 0 and not 3e-14."""
    digits = 11 - int(np.floor(np.log10(scale)))
    return [round(value, digits) + 0.0 for value in values.tolist()]
