"""The state of one import, which the translations of all components share."""

from collections import Counter
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np

from ddnd._files.pypsa.omissions import Omissions
from ddnd._files.pypsa.tables import Component
from ddnd._files.scenario_draft import Bus, ScenarioDraft
from ddnd._model.arrays import Floats
from ddnd._model.errors import InputError, hint, quoted


@dataclass
class Translation:
    draft: ScenarioDraft
    omissions: Omissions
    buses: dict[str, Bus]
    hours: float
    is_optimised: bool
    unlimited: float
    """The limit that stands for an infinite one."""
    remarks: Counter[str] = field(default_factory=Counter)
    """Sentences for the user, each with a place for the number of components that it is about."""

    def bus(self, component: Component, attribute: str = "bus") -> Bus:
        if (name := str(component.get(attribute))) not in self.buses:
            raise InputError(f"{component}: `{attribute}` is {quoted(name)}, which is no bus. {hint(name, self.buses)}")
        return self.buses[name]

    def capacity(self, component: Component) -> float:
        """The nominal power or energy. It may be infinite."""
        nominal = component.table.nominal
        if not component.get(f"{nominal}_extendable"):
            return component.number(nominal)
        if isfinite(fixed := component.optional(f"{nominal}_set")[0]):
            return float(fixed)
        least, chosen = component.number(f"{nominal}_min"), component.optional(f"{nominal}_opt")[0]
        if self.is_optimised and chosen >= least - 1e-6 * (1 + abs(least)):
            self.remarks["Extendable components ({}) have their optimised capacities. Capital costs are left out."] += 1
            return max(float(chosen), least)
        self.omissions.add("expansion", component)
        return max(component.number(nominal), least)

    def share(self, per_unit: Floats, capacity: float) -> Floats:
        """A limit from its share of a capacity."""
        if isfinite(capacity):
            return per_unit * capacity
        self.remarks[f"Infinite limits ({{}}) became {self.unlimited:g}."] += bool(per_unit.any())
        return np.sign(per_unit) * self.unlimited

    def dispatch(self, component: Component) -> dict[str, Any]:
        """The limits, costs and ramp of a generator, link or process, as the fields of a `fuel` or a `converter`."""
        capacity, least = self.capacity(component), component.values("p_min_pu")
        least = np.minimum(least, 0.0) if component.get("committable") else least
        low, high = self.share(least, capacity), self.share(component.values("p_max_pu"), capacity)
        low, high = at_set_points(component, "p_set", low, high)
        costs = {"a": component.values("marginal_cost_quadratic"), "b": component.values("marginal_cost")}
        return {"min": low, "max": high, **costs, **self._ramp(component, capacity, low, high)}

    def _ramp(self, component: Component, capacity: float, low: Floats, high: Floats) -> dict[str, Any]:
        sides = []
        for side, switching in ("up", "start_up"), ("down", "shut_down"):
            # As in PyPSA, a limit for starting or stopping turns a missing ramp into one of the whole capacity.
            missing = np.inf if np.isnan(component.optional(f"ramp_limit_{switching}")[0]) else 1.0
            sides.append(np.nan_to_num(component.optional(f"ramp_limit_{side}"), nan=missing, posinf=np.inf))
        if not (np.isfinite(sides).any() and 0 < capacity < np.inf):
            return {}
        up, down, initial = sides[0] * capacity, sides[1] * capacity, component.optional("p_init")[0]
        rise = np.nan_to_num(high - np.append(initial, low[:-1])).clip(0.0)
        fall = np.nan_to_num(np.append(initial, high[:-1]) - low).clip(0.0)
        if (up >= rise).all() and (down >= fall).all():
            return {}
        ramp = np.minimum(up, down)
        if ((ramp < np.minimum(up, rise)) | (ramp < np.minimum(down, fall))).any():
            self.omissions.add("unequal-ramps", component)
            ramp = np.maximum(up, down)
        ramp = np.where(np.isfinite(ramp), ramp, np.maximum(rise, fall))
        return {"ramp": ramp, "initial": None if np.isnan(initial) else initial}


def at_set_points(component: Component, attribute: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Limits that allow only the attribute's value, in the snapshots in which it has one."""
    fixed = component.optional(attribute)
    margin = 1e-6 * (1 + np.abs(fixed))
    if (outside := (fixed < low - margin) | (fixed > high + margin)).any():
        at = int(outside.argmax())
        found = f"`{attribute}` is {fixed[at]:g} in snapshot {at} (counted from 0)"
        raise InputError(f"{component}: {found}, outside its limits of {low[at]:g} and {high[at]:g}. Change either.")
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)
