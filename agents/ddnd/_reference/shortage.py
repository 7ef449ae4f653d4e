"""Explains why a market has no solution, by finding and describing the least imbalance that its limits allow."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ddnd._model.arrays import Floats
from ddnd._model.carriers import CARRIERS
from ddnd._model.devices import InheritedLimit
from ddnd._model.names import body_of
from ddnd._model.unit import Curve
from ddnd._reference.part import NetworkPart, Node, Rows, ends
from ddnd._reference.program import Program, Term, scalar

NOTICEABLE = 1e-7
"""A smaller imbalance, as a share of the energy scale, is within the solver's accuracy."""
MAX_NAMES = 6
MAX_CLAUSES = 4


@dataclass(frozen=True, slots=True)
class Shortage:
    """The least imbalance of a program, found by adding slack variables to its balances."""

    gaps: Floats
    """For each balance: positive where supply is short, negative where it is in surplus, 0 where it is met."""
    multipliers: Floats
    """The balances' multipliers, from −1 to 1. They differ across exactly the lines that are too small."""
    attainable: Floats
    """Demands that can be met, as near as possible to the real ones."""


def find_shortage(program: Program) -> Shortage:
    """Minimise the total imbalance, ignoring all costs.

    An interior-point method ends in the middle of the optimal face, so every balance that can be
    the one to fall short takes a share.
    """
    count = len(program.demands)
    terms: list[Term] = [
        (replace(unit, curves=(Curve(),) * 3, coupling=0.0), incidences) for unit, incidences in program.terms
    ]
    slack = scalar(Curve((0.0, 1.0)), 0.0, inf)
    terms += [(slack, [[(row, sign)]]) for row in range(count) for sign in (1.0, -1.0)]
    optimum = Program(terms, program.demands).minimise()
    short, surplus = optimum.point[program.size :].reshape(-1, 2).T
    gaps = short - surplus
    scale = program.energy_scale(program.start())
    return Shortage(np.where(np.abs(gaps) > NOTICEABLE * scale, gaps, 0.0), optimum.prices, program.demands - gaps)


def explain_islands(rows: Rows, shortage: Shortage, labels: dict[str, str]) -> list[str]:
    """A clause for each island whose devices cannot balance. `labels` renames the bodies that are in pieces."""
    members: dict[tuple[int, int], list[str]] = {}
    for (body, carrier), row in rows.items():
        if shortage.gaps[row]:
            members.setdefault((row, carrier), []).append(labels.get(body, body))
    return [_imbalance(carrier, shortage.gaps[row], bodies) for (row, carrier), bodies in members.items()]


def explain_lines(part: NetworkPart, shortage: Shortage) -> list[str]:
    """A clause for each carrier whose lines are too small. The balances are `part.by_node()`."""
    rows = part.by_node()
    full: dict[int, list[str]] = {}
    for name, line in part.lines.items():
        source, target = ends(line)
        if abs(shortage.multipliers[rows[source]] - shortage.multipliers[rows[target]]) > 1e-4:
            full.setdefault(source[1], []).append(name)
    clauses = []
    for carrier in range(len(CARRIERS)):
        sides = []
        for sign in (1, -1):
            gaps = {body: shortage.gaps[row] for (body, kind), row in rows.items() if kind == carrier}
            gaps = {body: gap for body, gap in gaps.items() if sign * gap > 0}
            if gaps:
                sides.append((len(gaps), _imbalance(carrier, sum(gaps.values()), list(gaps))))
        # Energy that is stranded on one side of a cut is missing on the other. Name the side with fewer bodies.
        if sides:
            clauses.append(min(sides, key=lambda side: side[0])[1] + _full_lines(full.pop(carrier, [])))
    clauses += [f"{CARRIERS[carrier]} cannot move{_full_lines(names)}" for carrier, names in full.items()]
    return clauses


def explain_limits(agent: str, limits: Iterable[InheritedLimit], gaps: Mapping[Node, float]) -> list[str]:
    """A clause for each ramp or charge that keeps a device from closing a gap."""
    return [
        f"the {limit.cause} of {agent} keeps its {CARRIERS[limit.carrier]} output at {limit.value:z.6g} or "
        + ("less" if limit.is_upper else "more")
        for limit in limits
        if (gap := gaps[body_of(agent), limit.carrier]) and (gap > 0) == limit.is_upper
    ]


def _imbalance(carrier: int, gap: float, bodies: Sequence[str]) -> str:
    amount = f"{abs(gap):,.0f}" if abs(gap) >= 1000 else f"{abs(gap):.4g}"
    return f"{CARRIERS[carrier]} is {'short' if gap > 0 else 'in surplus'} by {amount} in {join_names(bodies)}"


def _full_lines(names: Sequence[str]) -> str:
    return f" with {'line' if len(names) == 1 else 'lines'} {join_names(names)} full" if names else ""


def join_names(names: Sequence[str]) -> str:
    """Join names as `A, B and C`, cut short if there are many."""
    if len(names) > MAX_NAMES:
        names = [*names[: MAX_NAMES - 1], f"{len(names) - MAX_NAMES + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def join_clauses(clauses: Iterable[str]) -> str:
    """Join clauses as `a; b; c`, cut short if there are many."""
    kept = list(clauses)
    if len(kept) > MAX_CLAUSES:
        kept[MAX_CLAUSES - 1 :] = [f"and {len(kept) - MAX_CLAUSES + 1} more like these"]
    return "; ".join(kept)
