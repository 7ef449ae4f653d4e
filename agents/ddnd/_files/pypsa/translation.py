"""The state of one import, which the translations of all components share."""

from collections import Counter
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np

from ddnd._files.pypsa.omissions import Omissions
from ddnd._files.pypsa.optimised import StoredOptimum
from ddnd._files.pypsa.tables import Component
from ddnd._files.scenario_draft import Bus, ScenarioDraft, may_bind, round_above
from ddnd._model.arrays import Floats
from ddnd._model.errors import InputError, hint, quoted

_UNBUILT = "Some optimised capacities ({}) are 0. If you have added those components since, optimise the network again."


@dataclass
class Translation:
    draft: ScenarioDraft
    omissions: Omissions
    buses: dict[str, Bus]
    hours: float
    optimum: StoredOptimum
    unlimited: float
    """The limit of power that stands for an infinite one."""
    remarks: Counter[str] = field(default_factory=Counter)
    """Sentences for the user, each with a place for the number of components that it is about."""
    _stand_ins: dict[float, dict[str, None]] = field(default_factory=dict)
    """Each number that stands for an infinite limit, with the components that have it."""

    def changes(self) -> list[str]:
        """Sentences on what was left out or altered."""
        counted = [remark.format(f"{count:,}") for remark, count in self.remarks.items() if count]
        return [*counted, *(may_bind(names, f"{size:g}") for size, names in self._stand_ins.items())]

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
        is_chosen = self.optimum.exists and chosen >= least - 1e-6 * (1 + abs(least))
        if is_chosen and (chosen or not self.optimum.misses(component)):
            self.remarks["Extendable components ({}) have their optimised capacities. Capital costs are left out."] += 1
            self.remarks[_UNBUILT] += not chosen
            return max(float(chosen), least)
        self.omissions.add("expansion", component)
        return max(component.number(nominal), least)

    def share(self, component: Component, per_unit: Floats, capacity: float, is_energy: bool = False) -> Floats:
        """A limit from its share of a capacity. Either may be infinite, and as in PyPSA, 0 times that is 0."""
        with np.errstate(invalid="ignore"):
            limit = np.nan_to_num(per_unit * capacity, posinf=np.inf, neginf=-np.inf)
        if not np.isinf(limit).any():
            return limit
        size = round_above(self.unlimited * self.hours) if is_energy else self.unlimited
        self._stand_ins.setdefault(size, {})[str(component)] = None
        return np.nan_to_num(limit, posinf=size, neginf=-size)

    def limits(
        self, component: Component, least: Floats, most: Floats, capacity: float, is_energy: bool = False
    ) -> tuple[Floats, Floats]:
        """A lower and an upper limit, from their shares of a capacity."""
        if capacity == np.inf and (least.max() > 0 or most.min() < 0):
            nominal = component.table.nominal
            found = f"`{nominal}` is infinite, and its limits per unit make it use a share of that"
            raise InputError(f"{component}: {found}. Give a finite `{nominal}`, or let the limits include 0.")
        if capacity and (least > most).any():
            kind, at = "e" if is_energy else "p", int((least > most).argmax())
            found = f"in snapshot {at} (counted from 0), `{kind}_max_pu` is {most[at]:g}"
            raise InputError(f"{component}: {found}. Make it at least `{kind}_min_pu`, which is {least[at]:g} there.")
        return self.share(component, least, capacity, is_energy), self.share(component, most, capacity, is_energy)

    def dispatch(self, component: Component) -> dict[str, Any]:
        """The limits, costs and ramp of a generator, link or process, as the fields of a `fuel` or a `converter`."""
        capacity, least = self.capacity(component), component.values("p_min_pu")
        least = np.minimum(least, 0.0) if component.get("committable") else least
        low, high = self.limits(component, least, component.values("p_max_pu"), capacity)
        low, high = at_set_points(component, "p_set", low, high)
        costs = {"a": component.values("marginal_cost_quadratic"), "b": component.values("marginal_cost")}
        return {"min": low, "max": high, **costs, **self._ramp(component, capacity, low, high)}

    def _ramp(self, component: Component, capacity: float, low: Floats, high: Floats) -> dict[str, Any]:
        sides = []
        for side, switching in ("up", "start_up"), ("down", "shut_down"):
            # As in PyPSA, a limit for starting or stopping turns a missing ramp into one of the whole capacity.
            missing = np.inf if np.isnan(component.optional(f"ramp_limit_{switching}")[0]) else 1.0
            sides.append(np.nan_to_num(component.optional(f"ramp_limit_{side}"), nan=missing, posinf=np.inf))
        if not (np.isfinite(sides).any() and 0 <= capacity < np.inf):
            return {}
        up, down = (np.where(np.isinf(side), np.inf, np.nan_to_num(side, posinf=0.0) * capacity) for side in sides)
        initial = component.optional("p_init")[0]
        if not component.get("committable"):  # Such a unit could have started or stopped.
            check_start(component, "p_init", "output", (initial - down[0], initial + up[0]), (low[0], high[0]))
        if not capacity:
            return {}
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


def check_start(
    component: Component, attribute: str, what: str, reach: tuple[float, float], allowed: tuple[float, float]
) -> None:
    """Refuse a first snapshot that is out of reach. PyPSA has no solution then, but a scenario would relax a limit."""
    if max(reach[0] - allowed[1], allowed[0] - reach[1]) > 1e-6 * (1 + abs(component.optional(attribute)[0])):
        gap = f"fall only to {reach[0]:g}" if reach[0] > allowed[1] else f"rise only to {reach[1]:g}"
        found = f"from its `{attribute}`, the {what} can {gap} in the first snapshot"
        limits = f"its limits there are {allowed[0]:g} and {allowed[1]:g}"
        raise InputError(f"{component}: {found}, but {limits}. So there is no solution. Change either.")


def at_set_points(component: Component, attribute: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Limits that allow only the attribute's value, in the snapshots in which it has one."""
    fixed = component.optional(attribute)
    margin = 1e-6 * (1 + np.abs(fixed))
    if (outside := (fixed < low - margin) | (fixed > high + margin)).any():
        at = int(outside.argmax())
        found = f"`{attribute}` is {fixed[at]:g} in snapshot {at} (counted from 0)"
        raise InputError(f"{component}: {found}, outside its limits of {low[at]:g} and {high[at]:g}. Change either.")
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)
