"""MATPOWER's branches and DC lines in the two linear models of power flow.

dc        MATPOWER's own: the reactance is x·tap/baseMVA, with phase shifts.
dc-pglib  that of PGLib's table of results: (r² + x²)/x/baseMVA, with no taps or shifts, and with limits on angles.
"""

from collections import Counter
from collections.abc import Sequence
from math import inf, radians
from statistics import median
from typing import Any, Literal

from ddnd._files.matpower.gencost import fuel_units
from ddnd._files.matpower.rows import CaseRow
from ddnd._files.scenario_draft import SHORT_CIRCUIT, Bus, Output, ScenarioDraft
from ddnd._model.devices.generators import Fuel

PowerFlow = Literal["none", "dc", "dc-pglib"]


def rating(branch: CaseRow) -> float | None:
    if (limit := branch.number(6, "RATE_A", infinite=True)) < 0:
        raise branch.error(f"RATE_A is {limit:g}. Give the limit in MVA, or 0 for none.")
    return limit if 0 < limit < inf else None


def passive_lines(branches: Sequence[CaseRow], base: float, model: PowerFlow) -> tuple[list[dict[str, Any]], list[str]]:
    """The fields of each branch's line, and remarks on those that the format cannot hold as they are."""
    special: Counter[str] = Counter()
    lines = [_matpower_line(row, base) if model == "dc" else _pglib_line(row, base, special) for row in branches]
    tiny = SHORT_CIRCUIT * median([abs(line["reactance"]) for line in lines if line.get("reactance")] or [1.0])
    for line in lines:
        if line.get("reactance") == 0:
            line["reactance"] = tiny
            special["Branches with no reactance ({}) got a tiny one, a millionth of the median."] += 1
    return lines, [remark.format(count) for remark, count in special.items()]


def add_dc_line(draft: ScenarioDraft, row: CaseRow, cost: CaseRow | None, ends: tuple[str, str], reach: float) -> None:
    """A DC line takes PF at one end, and gives PF − LOSS0 − LOSS1·PF at the other. `reach` stands for no limit."""
    low, high = row.number(10, "PMIN", infinite=True), row.number(11, "PMAX", infinite=True)
    if low > high or low == inf or high == -inf:
        raise row.error(f"PMIN ({low:g}) is above PMAX ({high:g}). Lower PMIN, or raise PMAX.")
    low, high = (-reach if low == -inf else low), (reach if high == inf else high)
    fixed_loss, loss = row.number(16, "LOSS0"), row.number(17, "LOSS1")
    name, source, target = f"dcline{row.position}", Bus(ends[0], "power"), Bus(ends[1], "power")
    segments = fuel_units(cost, low, high) if cost else [Fuel(carrier="power", min=low, max=high)]
    if cost and segments[0].higher:
        raise cost.error("a DC line's cost can be at most quadratic. Remove the higher terms.")
    for number, segment in enumerate(segments, 1):
        fields = {key: getattr(segment, key) for key in ("min", "max", "a", "b")}
        draft.add_link(
            f"{name}-{number}" if len(segments) > 1 else name, "line", source, [Output(target, 1 - loss)], **fields
        )
    if fixed_loss or segments[0].c:
        idling = Fuel(carrier="power", min=0.0 - fixed_loss, max=0.0 - fixed_loss, c=segments[0].c)
        draft.add_device(target.body, f"{name}-loss", "loss", idling)


def _matpower_line(row: CaseRow, base: float) -> dict[str, Any]:
    reactance = row.number(4, "BR_X") * (row.number(9, "TAP") or 1.0) / base
    return {"reactance": reactance, "shift": radians(row.number(10, "SHIFT")), "capacity": rating(row)}


def _pglib_line(row: CaseRow, base: float, special: Counter[str]) -> dict[str, Any]:
    r, x = row.number(3, "BR_R"), row.number(4, "BR_X")
    if not x:
        if not r:
            return {"reactance": 0.0, "capacity": rating(row)}
        special["Branches with a resistance and no reactance ({}) carry nothing in this model."] += 1
        return {"capacity": 0.0}
    reactance, most = (r * r + x * x) / x / base, rating(row) or inf
    forward, backward = (min(most, angle / abs(reactance)) for angle in _angle_limits(row))
    if forward != backward:
        special["Branches whose limits of angle differ by direction ({}) got the tighter one both ways."] += 1
    return {"reactance": reactance, "capacity": min(forward, backward)}


def _angle_limits(row: CaseRow) -> tuple[float, float]:
    """How far the angle may lead and lag, in radians. As in MATPOWER, two zeros or a full turn mean no limit."""
    if len(row.cells) < 13:
        return inf, inf
    least, most = row.number(12, "ANGMIN", infinite=True), row.number(13, "ANGMAX", infinite=True)
    if least > 0 or most < 0:
        raise row.error(f"ANGMIN ({least:g}) and ANGMAX ({most:g}) allow no idle line. Keep ANGMIN ≤ 0 ≤ ANGMAX.")
    lead, lag = (radians(size) if size < 360 and (least or most) else inf for size in (most, -least))
    return lead, lag
