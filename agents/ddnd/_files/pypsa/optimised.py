"""Tells whether PyPSA chose a capacity of 0, or the component was added later and still has that default.

PyPSA's files leave out results that are all 0, so the two can look alike. The stored prices then decide: if the
component would earn more than it costs, 0 is not its optimum. If it would not, 0 is right in either case.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ddnd._files.pypsa.tables import Component, Table
from ddnd._model.arrays import Floats

_TOLERANCE = 1e-4
"""The share of the prices by which a solver's may be off."""
_FURTHER_LIMITS = ("p_set", "e_set", "e_sum_max", "delay", "p_nom_mod", "e_nom_mod", "committable", "maintainable")
"""These may keep a component from earning what the prices offer."""


class StoredOptimum:
    """The results that a network holds."""

    def __init__(self, network: Any, tables: Mapping[str, Table]) -> None:
        chosen = (table.series(f"{table.nominal}_opt") for table in tables.values())
        self.exists = bool(network.is_solved) or any(np.nan_to_num(capacities).any() for capacities in chosen)
        self._buses, self._prices = network.components["Bus"].static, network.components["Bus"].dynamic.marginal_price
        self._weights = network.snapshot_weightings
        # The price of a global constraint is no part of the buses' prices.
        self._has_all_prices = not (self._prices.empty or network.components["GlobalConstraint"].static["mu"].any())
        self._capital_costs = cache(lambda table: table.components.periodized_cost.to_series())

    def misses(self, component: Component) -> bool:
        """Whether a component with an optimised capacity of 0 is shown to be no part of this optimum."""
        table = component.table
        if component.number(f"{table.nominal}_max") <= 0:
            return False
        if self._lacks_results(component):
            return True
        if table.noun not in ("generator", "link", "process", "store") or not self._has_all_prices:
            return False
        if any(_is_set(component, attribute) for attribute in _FURTHER_LIMITS):
            return False
        ports = _ports(component)
        if not all(bus in self._prices for bus, _ in ports):
            return False
        weights = self._weights["objective"].to_numpy(dtype=float)
        values = [weights * rate * self._prices[bus].to_numpy(dtype=float) for bus, rate in ports]
        margins = sum(values) - weights * component.values("marginal_cost")
        earned = self._store_earnings(component, margins) if table.noun == "store" else _earnings(component, margins)
        cost = float(self._capital_costs(table)[component.name])
        return bool(earned > cost + _TOLERANCE * (abs(cost) + np.abs(values).max()))

    def _lacks_results(self, component: Component) -> bool:
        if (self._buses["sub_network"] != "").any():
            places = (self._buses["sub_network"].get(component.get(key)) for key in ("bus", "bus0", "bus1"))
            if "" in (*places, component.get("sub_network")):
                return True
        if component.table.noun == "storage unit":  # Its charge has no default, and so is always saved.
            return not self._prices.empty and bool(np.isnan(component.optional("state_of_charge")).all())
        outputs = component.table.components.dynamic.get("p")
        return outputs is not None and not outputs.empty and component.name not in outputs

    def _store_earnings(self, store: Component, margins: Floats) -> float:
        """With no limit of power, a store is full whenever energy is worth more in the next snapshot."""
        hours = self._weights["stores"].to_numpy(dtype=float)
        worth = margins / hours
        later = np.roll(worth * (1 - store.values("standing_loss")) ** hours, -1)
        later[-1] *= bool(store.get("e_cyclic"))
        gains = later - worth - self._weights["objective"].to_numpy(dtype=float) * store.values("marginal_cost_storage")
        return float(np.maximum(gains * store.values("e_min_pu"), gains * store.values("e_max_pu")).sum())


def _earnings(component: Component, margins: Floats) -> float:
    """What a unit of capacity can earn at least. With a ramp, that is by a steady output."""
    low, high = component.values("p_min_pu"), component.values("p_max_pu")
    if all(np.isnan(component.optional(f"ramp_limit_{key}")).all() for key in ("up", "down", "start_up", "shut_down")):
        return float(np.maximum(margins * low, margins * high).sum())
    is_steady = low.max() <= high.min() and np.isnan(component.optional("p_init")[0])
    return float(max(margins.sum() * low.max(), margins.sum() * high.min())) if is_steady else -np.inf


def _ports(component: Component) -> list[tuple[str, Any]]:
    """Each bus of a component, with what the bus gets for each unit of its dispatch."""
    if component.get("bus") is not None:
        return [(component.get("bus"), component.number("sign"))]
    return [(component.get(f"bus{port}"), component.rate(port)) for port in component.ports()]


def _is_set(component: Component, attribute: str) -> bool:
    values = component.optional(attribute)
    return bool((np.isfinite(values) & ((values != 0) | attribute.endswith(("_set", "_max")))).any())
