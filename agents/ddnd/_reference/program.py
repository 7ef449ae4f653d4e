"""Minimises a convex cost over units that must balance, by Newton steps that are each a quadratic program.

A line is a unit too: one variable, a quadratic cost, and opposite signs in the balances at its ends.
So dispatch, routing, the joint problem and the search for a shortage all take this one form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite

import numpy as np
from scipy.sparse import diags, vstack

from ddnd._model.arrays import Floats
from ddnd._model.unit import Curve, Unit
from ddnd._reference.quadratic import NEGLIGIBLE, Entry, Matrix, Quadratic, SolverError, matrix_of, row_sizes

MAX_STEPS = 200
ACCURACY = 1e-9

Incidence = Sequence[tuple[int, float]]
"""The balances that a variable enters, each with its sign."""
Term = tuple[Unit, Sequence[Incidence]]
"""A unit, and the incidence of each of its carriers."""


def scalar(curve: Curve, low: float, high: float) -> Unit:
    """A unit of one variable."""
    return Unit((0,), (low, 0.0, 0.0), (high, 0.0, 0.0), (curve, Curve(), Curve()))


@dataclass(frozen=True, slots=True)
class Optimum:
    """A solution with its multipliers."""

    point: Floats
    prices: Floats
    """The multiplier of each balance."""
    rents: Floats
    """The multiplier of each limit: the cost that relaxing it by one unit would save."""
    energy_scale: float
    price_scale: float


class Program:
    """Minimise Σ W over the terms' variables, in order, so that each balance equals its demand."""

    def __init__(self, terms: Sequence[Term], demands: Floats) -> None:
        self.terms, self.demands = terms, demands
        self.curves: list[Curve] = []
        boxes: list[tuple[float, float]] = []
        balance_entries: list[Entry] = []
        couplings: list[Entry] = []
        limits: list[Entry] = []
        bounds: list[float] = []
        for unit, incidences in terms:
            columns = {carrier: len(boxes) + offset for offset, carrier in enumerate(unit.carriers)}
            for (carrier, column), incidence in zip(columns.items(), incidences, strict=True):
                self.curves.append(unit.curves[carrier])
                boxes.append((unit.low[carrier], unit.high[carrier]))
                balance_entries += [(row, column, sign) for row, sign in incidence]
                for sign, bound in ((-1.0, -unit.low[carrier]), (1.0, unit.high[carrier])):
                    if isfinite(bound):
                        limits.append((len(bounds), column, sign))
                        bounds.append(bound)
            for face in unit.faces:
                size = max(map(abs, face.normal)) or 1.0
                limits += [(len(bounds), column, face.normal[carrier] / size) for carrier, column in columns.items()]
                bounds.append(face.bound / size)
            if unit.coupling:
                couplings.append((columns[0], columns[1], unit.coupling))
        self.size = len(boxes)
        self.low, self.high = np.array(boxes).reshape(-1, 2).T
        self.balances = matrix_of(balance_entries, len(demands), self.size)
        self.couplings = matrix_of(couplings, self.size, self.size)
        """The upper triangle of the Hessian, without its diagonal."""
        self._cross_terms = self.couplings + self.couplings.T
        self.limits = matrix_of(limits, len(bounds), self.size)
        self.bounds = np.array(bounds, dtype=float)

    def expand(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The cost, its gradient and the diagonal of its Hessian."""
        try:
            table = np.array([curve.expand(at) for curve, at in zip(self.curves, point.tolist(), strict=True)])
        except OverflowError:
            return inf, np.full(self.size, inf), np.full(self.size, inf)
        values, slopes, curvatures = table.reshape(-1, 3).T
        cross = self._cross_terms @ point
        return float(values.sum() + point @ cross / 2), slopes + cross, curvatures

    def hessian(self, diagonal: Floats) -> Matrix:
        """The upper triangle of the Hessian, given its diagonal."""
        return self.couplings + diags(diagonal, format="csr") if self.size else self.couplings

    def start(self) -> Floats:
        """The starting point, with each variable as near to 0 as its limits allow."""
        return np.clip(np.zeros(self.size), self.low, self.high)

    def energy_scale(self, point: Floats) -> float:
        """The largest quantity at a point, or else a typical range."""
        largest = max(np.abs(point).max(initial=0.0), np.abs(self.demands).max(initial=0.0))
        ranges = self.high - self.low
        ranges = np.sort(ranges[np.isfinite(ranges) & (ranges > 0)])
        typical = float(ranges[(len(ranges) - 1) // 2]) if len(ranges) else 1.0
        return float(largest) if largest > NEGLIGIBLE * min(typical, 1.0) else typical

    def widths(self, energy: float) -> Floats:
        """How far each variable can be expected to move."""
        ranges = self.high - self.low
        return np.where(ranges > 1e-12 * energy, np.minimum(ranges, energy), 0.0)

    def minimise(self) -> Optimum:
        """Return the optimum, or raise SolverError if none is found."""
        point, prices = self.start(), np.zeros(len(self.demands))
        rows = vstack([self.balances, self.limits], format="csr")
        cost, gradient, curvatures = self.expand(point)
        for iteration in range(MAX_STEPS):
            if not isfinite(cost):
                raise SolverError("a cost overflows")
            energy = self.energy_scale(point)
            widths = self.widths(energy)
            price = _price_scale((np.abs(gradient) + curvatures * widths)[widths > 0])
            # The unknowns are changes of the point and prices, so each step also corrects the last one's rounding.
            reduced = gradient - self.balances.T @ prices
            gaps = self.demands - self.balances @ point
            gaps[(row_sizes(self.balances, widths) == 0) & (np.abs(gaps) <= NEGLIGIBLE * energy)] = 0.0
            slack = self.bounds - self.limits @ point
            slack[(slack < 0) & (slack >= -NEGLIGIBLE * energy)] = 0.0
            model = Quadratic(self.hessian(curvatures), reduced, rows, np.concatenate([gaps, slack]), len(gaps))
            step, multipliers = model.solve(widths, energy * price, gap=1e-15 if iteration else 1e-10)
            prices = prices - multipliers[: len(gaps)]
            # The first step reaches the feasible set, whatever that costs.
            length = self._step_length(point, step, cost, gradient, energy * price) if iteration else 1.0
            point = np.clip(point + length * step, self.low, self.high)
            predicted = gradient + curvatures * step + self._cross_terms @ step
            cost, gradient, curvatures = self.expand(point)
            exact = np.abs(gradient - predicted) <= ACCURACY * np.maximum(price, np.abs(gradient))
            if iteration and length == 1.0 and isfinite(cost) and exact.all():
                return Optimum(point, prices, multipliers[len(gaps) :], self.energy_scale(point), price)
        raise SolverError(f"no convergence in {MAX_STEPS} Newton steps")

    def _step_length(self, point: Floats, step: Floats, cost: float, gradient: Floats, cost_scale: float) -> float:
        """Backtrack by Armijo's rule, ignoring changes of the cost that are only rounding."""
        noise = 1e-8 * max(cost_scale, abs(cost))
        required_change = 1e-4 * min(float(gradient @ step), 0.0)
        length = 1.0
        while length > 1e-12 and self.expand(point + length * step)[0] > cost + length * required_change + noise:
            length /= 2
        return length


def _price_scale(marginal_costs: Floats) -> float:
    """The median marginal cost, so that one device with an extreme cost does not set the scale."""
    costs = np.sort(marginal_costs[marginal_costs > 0])
    return float(costs[len(costs) // 2]) if len(costs) else 1.0
