"""The number that stands for an infinite limit, since a device's limits must be finite.

Often only the costs keep such a component within bounds, so no number is certain to be enough. This one lies far above
all that the finite components could give or take during the whole run, after conversions.
"""

import re
from collections.abc import Iterator, Mapping
from math import prod

import numpy as np

from ddnd._files.pypsa.tables import Table
from ddnd._files.scenario_draft import round_above
from ddnd._model.arrays import Floats

_MARGIN = 100
_LONGEST_CHAIN = 4
"""How many unlimited links in a row are allowed for. With all of them, the number would swamp a solver's digits."""
_POWERS = ("p_set", "inflow")
_ENERGIES = ("e_initial", "e_set", "state_of_charge_initial", "state_of_charge_set")


def unlimited_power(tables: Mapping[str, Table], hours: float) -> float:
    total = sum(_finite(size).sum() for table in tables.values() for size in _sizes(table, hours))
    dearest = max(_finite(table.series("marginal_cost")).max(initial=0.0) for table in tables.values())
    links, others = [1.0], [1.0]
    for table in tables.values():
        is_unlimited = np.isinf(table.series(table.nominal)[:, 0]) | np.isinf(_shares(table)).any(axis=1)
        (links if "bus0" in table.static else others).extend(_spreads(table)[is_unlimited].tolist())
        curvatures = table.series("marginal_cost_quadratic")[is_unlimited]
        total += (dearest / curvatures[curvatures > 0]).max(initial=0.0)  # There, its slope has passed all others.
    return round_above(_MARGIN * max(total, 1.0) * max(others) * prod(sorted(links)[-_LONGEST_CHAIN:]))


def _sizes(table: Table, hours: float) -> Iterator[Floats]:
    """What each component could give or take in each snapshot. Energy counts as if it came within one."""
    scale = np.maximum(1.0, np.max([_finite(rates) for rates in _rates(table)], axis=0))
    capacity = _finite(table.series(table.nominal)) + _finite(table.series(f"{table.nominal}_opt"))
    capacity += _finite(table.series(f"{table.nominal}_min")) + _finite(table.series(f"{table.nominal}_set"))
    yield scale * capacity * np.maximum(1.0, _finite(_shares(table))) / (hours if table.nominal == "e_nom" else 1.0)
    yield from (scale * table.series(attribute) for attribute in _POWERS)
    yield from (scale * table.series(attribute) / hours for attribute in _ENERGIES)


def _shares(table: Table) -> Floats:
    """The largest limit of each component in each snapshot, as a multiple of its capacity."""
    attributes = f"{table.nominal[0]}_min_pu", f"{table.nominal[0]}_max_pu", "max_hours"
    shares: Floats = np.fmax.reduce([np.abs(table.series(attribute)) for attribute in attributes])
    return shares


def _rates(table: Table) -> list[Floats]:
    """The factors between a component's own variable and what its buses get."""
    pattern = r"(efficiency|rate)\d*" if "bus0" in table.static else "efficiency_(store|dispatch)"
    return [table.series(name) for name in ("sign", *(name for name in table.static if re.fullmatch(pattern, name)))]


def _spreads(table: Table) -> Floats:
    """For each component, the largest factor by which it typically changes an amount, up or down."""
    typical = np.array([_finite(rates).mean(axis=1) for rates in _rates(table)])
    typical[typical == 0] = 1.0
    spreads: Floats = typical.max(axis=0, initial=1.0) / typical.min(axis=0, initial=1.0)
    return spreads


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.abs(values), 0.0)
