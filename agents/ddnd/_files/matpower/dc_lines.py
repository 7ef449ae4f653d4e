"""MATPOWER's DC lines. One takes PF at its first bus, and gives PT = PF − LOSS0 − LOSS1·PF at its second."""

from math import inf
from typing import NamedTuple

from ddnd._files.matpower.gencost import fuel_units
from ddnd._files.matpower.rows import CaseRow
from ddnd._files.scenario_draft import Bus, Output, ScenarioDraft
from ddnd._model.devices.generators import Fuel


class DcLine(NamedTuple):
    row: CaseRow
    cost: CaseRow | None
    source: int
    target: int
    low: float
    high: float
    """The limits of PF, which may be infinite."""
    fixed_loss: float
    efficiency: float


def read_dc_line(row: CaseRow, cost: CaseRow | None, source: int, target: int) -> DcLine:
    """As in MATPOWER, a limit below 0 is one of PT, since the power then enters at that end."""
    least, most = row.limits(10, 11)
    fixed_loss, efficiency = row.number(16, "LOSS0"), 1 - row.number(17, "LOSS1")
    if least < 0 and efficiency <= 0:
        raise row.error(f"LOSS1 is {1 - efficiency:g}, so nothing arrives. Give a share below 1, such as 0.01 for 1 %.")
    low, high = ((limit + fixed_loss) / efficiency if -inf < limit < 0 else limit for limit in (least, most))
    if low > high:
        raise row.error(f"with its losses, no flow lies between PMIN ({least:g}) and PMAX ({most:g}). Widen those.")
    return DcLine(row, cost, source, target, low, high, fixed_loss, efficiency)


def add_dc_line(draft: ScenarioDraft, line: DcLine, unlimited: float) -> None:
    low, high, cost = max(line.low, -unlimited), min(line.high, unlimited), line.cost
    name = f"dcline{line.row.position}"
    source, output = Bus(f"bus{line.source}", "power"), Output(Bus(f"bus{line.target}", "power"), line.efficiency)
    segments = fuel_units(cost, low, high) if cost else [Fuel(carrier="power", min=low, max=high)]
    if cost and segments[0].higher:
        raise cost.error("a DC line's cost can be at most quadratic. Remove the higher terms.")
    for number, segment in enumerate(segments, 1):
        fields = {key: getattr(segment, key) for key in ("min", "max", "a", "b")}
        draft.add_link(f"{name}-{number}" if len(segments) > 1 else name, "line", source, [output], **fields)
    if line.fixed_loss or segments[0].c:
        idling = Fuel(carrier="power", min=0.0 - line.fixed_loss, max=0.0 - line.fixed_loss, c=segments[0].c)
        draft.add_device(output.bus.body, f"{name}-loss", "loss", idling)
