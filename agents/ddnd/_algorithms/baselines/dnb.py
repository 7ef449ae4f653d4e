"""The distributed neurodynamic baseline: every agent holds a copy x of the whole decision vector.

With f and Ω an agent's own cost and limits, Δq the sum of q − q_neighbour, and m its step:

    x ← P_Ω(x − m·(weight·∇f(x) − Aᵀp + consensus·Δx + Δz))
    z ← z + m·integral·Δx
    p ← p − Ax / (AMAᵀ)

Δx is the proportional term and Δz the integral one. A participant's f and Ω are its device's. A router's
are half the cost and the limits of its lines, and it holds its body's balance Ax = 0, whose multiplier
p / weight is the body's price. Where the router is out of reach, the root of the body's tree holds it.

This is a reconstruction of the paper's reference [30] from its description. Who holds which
constraint, the discretisation, the gains and all that concerns faults are ours.
"""

from collections.abc import Mapping
from math import nan, sqrt
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from typing_extensions import TypedDict

from ddnd._algorithms.base import Algorithm, Gains, LineEnd, MessageNumber, MessageVector, Place, Reading
from ddnd._algorithms.baselines.curvature import Curvatures, greatest_curvature, measure_curvatures
from ddnd._algorithms.baselines.timestep import all_links, choose_step
from ddnd._algorithms.body_tree import BodyTree, Branch
from ddnd._algorithms.ddnd.gains import derive_gains, merge_overrides
from ddnd._algorithms.lateness import lateness_after
from ddnd._algorithms.newton import NewtonStep
from ddnd._algorithms.rounding import round_up
from ddnd._model.carriers import ZERO
from ddnd._model.commands import Join
from ddnd._model.errors import InputError
from ddnd._model.graph import largest_eigenvalue
from ddnd._model.scenario import Scenario

_DEFAULTS = {"consensus": 1.6, "integral": 0.7, "descent": 0.45}
_MARGIN = 10.0
_DIVERGED = 1e24
_LEAST_SCALE = 1e-7
_MOST_NUMBERS = 5_000_000
"""In all agents' copies together."""

_Array = NDArray[np.float64]


class _Message(TypedDict):
    x: list[MessageNumber]
    z: list[MessageNumber]
    price: MessageVector
    """The body's, on its way down the tree. It is only there to be read."""
    members: list[Annotated[int, Field(ge=0)]]
    """The places in x of the injections in the sender's subtree."""
    tree: Branch


class Dnb(Algorithm):
    """Solves the joint problem, at the price of messages that grow with the whole system."""

    formulation = "joint"
    Message = _Message
    max_rounds = 50_000

    @classmethod
    def tune(cls, scenario: Scenario, overrides: Mapping[str, float]) -> Gains:
        """x is three injections for each of `participants`, then a flow for each of `lines`."""
        newcomers = [event.agent for event in scenario.events if isinstance(event, Join)]
        participants = [*scenario.devices(), *newcomers]
        scales = derive_gains(scenario, {})
        if (numbers := scales.agents * (3 * len(participants) + len(scenario.lines))) > _MOST_NUMBERS:
            raise InputError(
                f"--algorithm dnb: each agent copies the whole system, which here takes {numbers:,} numbers, "
                f"and the limit is {_MOST_NUMBERS:,}. Use --algorithm nodal, which solves the same problem."
            )
        return {
            **cls._rates(scenario, overrides, measure_curvatures(scenario, scales.dear_price), scales.gap),
            "participants": participants,
            "lines": list(scenario.lines),
            **{name: getattr(scales, name) for name in ("dear_price", "price_cap", "agents", "gap")},
        }

    @classmethod
    def _rates(
        cls, scenario: Scenario, overrides: Mapping[str, float], bends: Curvatures, gap: float
    ) -> dict[str, float]:
        chosen = merge_overrides(_DEFAULTS, overrides)
        # A cost moves all copies together, against the inertia of every link, and should do so as fast as they agree.
        matched = gap * max(2 * len(scenario.links()), 1) / bends.typical
        return {"weight": chosen.pop("descent") * matched, **chosen}

    def __init__(self, place: Place, gains: Gains) -> None:
        super().__init__(place, gains)
        participants = gains["participants"]
        self._first = 3 * participants.index(place.name) if place.name in participants else None
        self._injections = 3 * len(participants)
        self._line_places = {name: self._injections + index for index, name in enumerate(gains["lines"])}
        self._x: _Array = np.zeros(self._injections + len(gains["lines"]))
        self._z: _Array = np.zeros_like(self._x)
        self._price = self._injection = ZERO
        self._flows: dict[str, float] = {}
        self._members: list[int] = []
        self._tree = BodyTree(place)
        self._lateness = 0.0
        self._newborn = True
        self.move(place)

    def move(self, place: Place) -> None:
        self.place = self._tree.place = place
        self._limits = NewtonStep(place.unit)
        self._bend = greatest_curvature(place.unit)
        self._own = [] if self._first is None else [self._first + c for c in place.unit.carriers]
        if self._own:
            self._injection = self._limits.project(self._injection)

    def message(self) -> Mapping[str, Any]:
        return {
            "x": self._x.tolist(),
            "z": self._z.tolist(),
            "price": self._price,
            "members": self._members,
            "tree": self._tree.message,
        }

    def reading(self) -> Reading:
        return Reading(self._price, self._injection, self._flows)

    def step(self, heard: Mapping[str, Any], ages: Mapping[str, int]) -> None:
        gains, size = self.gains, len(self._x)
        fitting = {name: message for name, message in heard.items() if len(message["x"]) == len(message["z"]) == size}
        if self._newborn and fitting:
            self._newborn, first = False, next(iter(fitting.values()))
            self._x, self._z = np.array(first["x"]), np.array(first["z"])
        self._lateness = lateness_after(self._lateness, ages)
        m = self._pace(len(fitting)) / (1.0 + self._lateness)
        changed = self._find_members(fitting)

        dx, dz = len(fitting) * self._x, len(fitting) * self._z
        for message in fitting.values():
            dx -= np.fromiter(message["x"], float, size)
            dz -= np.fromiter(message["z"], float, size)
        force = -gains["consensus"] * dx - dz
        if not _length(force) < _DIVERGED:
            self.residual = nan  # The runtime ends the run, while the numbers still fit a message.
            return
        lines = [end for end in self.place.lines if end.peer in fitting]
        x, unsettled = self._descend(force, m, lines)
        self.trouble = None
        if self._tree.parent:
            self._price = fitting[self._tree.parent]["price"]
        elif (unbalanced := self._balance(x, m, lines)) is not None:
            x, unsettled = self._descend(force, m, lines)
            unsettled = max(unsettled, unbalanced)

        self._x, self._z = x, self._z + m * gains["integral"] * dx
        if self._own:
            power, heat, gas = x[self._first :][:3].tolist()
            self._injection = power, heat, gas
        self._flows = {end.name: float(x[self._line_places[end.name]]) for end in lines}

        # What is left of the forces is an energy to the balance, and a price times `weight` to a device.
        level = max(map(abs, self._price)) + 1e-3 * gains["dear_price"]
        left = max(unsettled * gains["agents"], _length(dx) / gains["gap"])
        self.residual = _MARGIN * left / self._energy_scale(gains["weight"] * level)
        # A newcomer that the scenario did not announce has no place in x, and no answer can be right without it.
        if changed or len(fitting) < len(heard) or (self.place.unit.carriers and not self._own):
            self.residual = 1.0

    def _energy_scale(self, most: float) -> float:
        """The largest injection of the carrier that is traded least, kept within sight of `most`."""
        largest = np.abs(self._x[: self._injections]).reshape(-1, 3).max(axis=0, initial=0.0)
        return max(float(largest[largest > 0].min(initial=most)), _LEAST_SCALE * most)

    def _pace(self, neighbours: int) -> float:
        return 1.0 / (neighbours or 1)

    def _bearable(self, m: float, bend: float) -> float:
        """The step on an agent's own cost is no longer than that cost can bear. That moves no equilibrium."""
        return m / (1.0 + m * float(self.gains["weight"]) * bend)

    def _find_members(self, heard: Mapping[str, Any]) -> bool:
        """Only those in reach count in the balance. Returns whether they have changed."""
        self._tree.update(heard)
        below = [place for child in self._tree.children for place in heard[child]["members"]]
        before, self._members = self._members, sorted({*self._own, *(p for p in below if p < self._injections)})
        return self._tree.changed or before != self._members

    def _descend(self, force: _Array, m: float, lines: list[LineEnd]) -> tuple[_Array, float]:
        """The projected gradient step, and the size of the force that is left."""
        weight, before = self.gains["weight"], self._x
        price = ZERO if self._tree.parent else self._price
        x = before + m * force
        if not self._tree.parent:
            x[self._members] += [m * weight * price[place % 3] for place in self._members]
        shortest = m
        if self._own and (first := self._first) is not None:
            shortest = self._bearable(m, self._bend)
            at, pull = self._injection, force[first : first + 3].tolist()
            slope = self.place.unit.gradient(at)
            power, heat, gas = (at[c] + shortest * (pull[c] + weight * (price[c] - slope[c])) for c in range(3))
            x[first : first + 3] = self._limits.project((power, heat, gas))
        for end in lines:
            place, step = self._line_places[end.name], self._bearable(m, end.cost)
            flow = before[place]
            flow += step * (force[place] - weight * (end.cost * flow + end.direction * price[end.carrier]))
            x[place] = min(max(flow, -end.capacity), end.capacity)
            shortest = min(shortest, step)
        return x, _length(x - before) / shortest

    def _balance(self, x: _Array, m: float, lines: list[LineEnd]) -> float | None:
        """Move the prices so far that the step ends in balance, if no limit is met. Returns the surplus."""
        surplus, terms = [0.0, 0.0, 0.0], [0, 0, 0]
        for place, value in zip(self._members, x[self._members].tolist(), strict=True):
            surplus[place % 3] += value
            terms[place % 3] += 1
        for end in lines:
            surplus[end.carrier] -= end.direction * float(x[self._line_places[end.name]])
            terms[end.carrier] += 1
        cap, price, worst = self.gains["price_cap"], list(self._price), 0.0
        for c in range(3):
            price[c] -= surplus[c] / (m * self.gains["weight"] * (terms[c] or 1))
            if abs(price[c]) < cap:
                worst = max(worst, abs(surplus[c]))
            else:
                price[c], self.trouble = min(max(price[c], -cap), cap), "infeasible"
        self._price = price[0], price[1], price[2]
        return worst


class DnbEuler(Dnb):
    """The same dynamics in the paper's scaling: costs weigh 1, both terms ϖ, and a round is `step` seconds."""

    max_rounds = 200_000

    @classmethod
    def _rates(
        cls, scenario: Scenario, overrides: Mapping[str, float], bends: Curvatures, gap: float
    ) -> dict[str, float]:
        varpi = 1.0 / Dnb._rates(scenario, {}, bends, gap)["weight"]
        stiffest = max([bends.greatest, bends.typical, *(round_up(line.cost) for line in scenario.lines.values())])
        chosen = choose_step(
            overrides, varpi=varpi, longest=1 / stiffest, eigenvalue=largest_eigenvalue(all_links(scenario))
        )
        return {**chosen, "weight": 1.0, "consensus": chosen["varpi"], "integral": chosen["varpi"] ** 2}

    def _pace(self, neighbours: int) -> float:
        return float(self.gains["step"])

    def _bearable(self, m: float, bend: float) -> float:
        return m


def _length(vector: _Array) -> float:
    return sqrt(vector.dot(vector))
