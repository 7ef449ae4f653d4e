"""The number that stands for an infinite limit, since a device's limits must be finite."""

from collections.abc import Sequence
from math import inf, isfinite, prod
from typing import NamedTuple

from ddnd._files.matpower.dc_lines import DcLine
from ddnd._files.matpower.gencost import cost_reach
from ddnd._files.matpower.rows import CaseRow
from ddnd._files.scenario_draft import may_bind, round_above


class Generator(NamedTuple):
    row: CaseRow
    cost: CaseRow
    bus: int
    low: float
    high: float


def balance_limit(demand: float, generators: Sequence[Generator], dc_lines: Sequence[DcLine]) -> float:
    """Twice what the demand, and everything that has a finite limit, could give or take."""
    sizes = [abs(end) for unit in generators for end in (unit.low, unit.high)]
    for line in dc_lines:
        sizes += [abs(line.fixed_loss), *(abs(end) * (1 + abs(line.efficiency)) for end in (line.low, line.high))]
    return 2 * (demand + sum(filter(isfinite, sizes))) or 1.0


def stand_in(demand: float, generators: Sequence[Generator], dc_lines: Sequence[DcLine]) -> tuple[float, list[str]]:
    """The number, and a remark if it is used.

    The balance bounds a generator, unless another can take all that it gives. It does not bound a DC line, whose flow
    may come back through the grid. Then only the costs set a bound, if anything does.
    """
    limit = balance_limit(demand, generators, dc_lines)
    units = [unit for unit in generators if unit.high - unit.low == inf]
    lines = [line for line in dc_lines if line.high - line.low == inf]
    can_trade = len(units) > 1 and any(unit.high == inf for unit in units) and any(unit.low == -inf for unit in units)
    if not (lines or can_trade):
        remark = f"Infinite generator limits became {limit:g} MW, twice all other limits and demand. That cannot bind."
        return limit, [remark] if units else []
    costs = [*(unit.cost for unit in units), *(line.cost for line in lines if line.cost)]
    gain = prod(max(line.efficiency, 1 / line.efficiency) for line in lines if line.efficiency > 0)
    limit = round_above(100 * gain * (limit + cost_reach(costs)))
    names = [*(f"gen{unit.row.position}" for unit in units), *(f"dcline{line.row.position}" for line in lines)]
    return limit, [may_bind(names, f"{limit:g} MW")]
