"""One agent's own part of the Newton system, in scaled units.

With x its variables, J their coefficients in its own rows and in the balances, and u the multipliers of those,

    Δx = W·(a + Jᵀ·Δu)        so        J·W·Jᵀ·Δu = −residual − J·W·a

W is the inverse of the curvature of the cost and the limits, and a is the force on a variable: its price less its
marginal cost. J·W·Jᵀ and the right-hand side go into the agent's front, where the other agents' terms join them.

Each row has two slack variables with a high price, so that there is always a solution. A tiny proximal term on both x
and u keeps every pivot away from 0. It shortens some steps, but does not move the optimum.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ddnd._algorithms.interior.angle_rows import AngleRows
from ddnd._algorithms.interior.barrier import Barrier
from ddnd._algorithms.interior.layout import Layout
from ddnd._algorithms.interior.scales import Scales
from ddnd._algorithms.planning.local_problem import Entries, LocalProblem, Node, over_periods, summed
from ddnd._model.arrays import Floats, Indices

_PROXIMAL, _PRIMAL_PROXIMAL, _LAW_PROXIMAL = 1e-9, 1e-8, 1e-6
"""For u, for x, and for the angle laws, where the square of a susceptance multiplies the rounding errors."""
_DISTANT_LIMITS = 1e-7
"""A variable without limits gets the curvature of distant ones, or its weight would drown the others' at first."""
_DIAGONAL_EXCESS = 1e-14
"""Rounding may cancel a pivot to the last digit, unless the diagonal is a little larger than it should be."""
_START_DISTANCE = 30.0
"""How far from its limits a variable starts at most, in typical energies."""
_OWN_ROW_PRICE = 1e3
"""Slack in a device's own rows and in angle laws costs this many times more than in a balance."""
_PRICE_FLOOR = 1e-3
"""A variable's own scale of prices is at least this share of the typical price."""
_WASTE_PRICE = 1e-6
_WASTE_LEFT = 1e-6
"""A small price on `LocalProblem.waste` chooses among plans that cost the same. It fades with the
duality gap, so that it leaves no trace in the prices, and only about this much waste."""
_FAR = 100.0
"""Beyond this size, a variable's proximal term shrinks, so that it can grow by a factor in each iteration."""
_STEEP, _LEAST_GROWTH = 1e3, 20.0
"""An exponential cost starts at most this far above the typical price. Beyond that, a step may multiply it by 20."""
_NOTHING = np.zeros(0)


class Linearisation(NamedTuple):
    entries: Floats
    vectors: Floats
    """The predictor's right-hand side, and the residuals of the front's rows."""
    sums: list[float]
    """The duality gap and the number of limits."""
    largest: list[float]
    """The worst residual, the worst limit that is neither reached nor free, the worst of both on each variable's own
    scale, and the largest share of the slack's price that is paid."""


class LocalSystem:
    """One agent's variables and multipliers, with its copies of those at the nodes of its front."""

    def __init__(
        self, problem: LocalProblem, layout: Layout, slack_at: list[Node], pinned: list[Node], scales: Scales
    ) -> None:
        """`slack_at` are the balances whose slack this agent holds, and `pinned` the angles that it holds at 0."""
        self._problem, self._scales, periods = problem, scales, problem.periods
        own, ports, rows = len(problem.low), problem.ports, problem.rows
        self.size, items, own_rows = layout.size * periods, layout.nodes, over_periods(layout.rows, periods)
        self.is_angle = np.zeros(self.size, bool)
        self.is_angle[over_periods([item for node, item in items.items() if node.quantity == "angle"], periods)] = True
        self._has_angles = bool(self.is_angle.any())
        self.price_places = over_periods([items[node] for node in problem.nodes], periods)
        self._angles = AngleRows(problem, items, scales, self.size) if problem.angle_laws else None
        self._slack_rows = np.concatenate([own_rows, over_periods([items[n] for n in slack_at], periods)])
        in_front, laws = len(self._slack_rows), self._angles.count if self._angles else 0
        self._own, self._slacks = own, in_front + laws
        supply, demand = own + np.arange(in_front), own + self._slacks + np.arange(in_front)
        self._law_supply, self._law_demand = (
            slice(own + in_front, own + self._slacks),
            slice(own + self._slacks + in_front, None),
        )
        self._matrix = Entries(
            np.concatenate([own_rows[rows.rows], self.price_places[ports.rows], self._slack_rows, self._slack_rows]),
            np.concatenate([rows.columns, ports.columns, supply, demand]),
            np.concatenate([rows.values, ports.values, np.ones(in_front), -np.ones(in_front)]),
            self.size,
        )
        self._low = np.concatenate([problem.low / scales.energy, np.zeros(2 * self._slacks)])
        self._high = np.concatenate([problem.high / scales.energy, np.full(2 * self._slacks, inf)])
        self._transposed = Entries(self._matrix.columns, self._matrix.rows, self._matrix.values, len(self._low))
        self._is_free = self._low < self._high
        ranges = (self._high - self._low)[:own]
        limited = ranges[(ranges > 0) & (ranges < inf)]
        self._device_size = min(float(limited.max()), 1.0) if rows.height and len(limited) else 1.0
        """A small device's variables get a larger proximal term, or its unlimited ones would drown the rest."""
        self._fixed = np.where(self._is_free, 0.0, inf)
        self.offset = np.zeros(self.size)
        """The constant part of each row of the front."""
        self.offset[own_rows] = -problem.targets / scales.energy
        balances = np.ones(len(slack_at) * periods)
        self._slack_weights = np.tile(
            np.r_[np.full(rows.height, _OWN_ROW_PRICE), balances, np.full(laws, _OWN_ROW_PRICE)], 2
        )
        self._find_entries(over_periods([items[node] for node in pinned], periods))

    @property
    def values(self) -> Floats:
        """The problem's variables, in the scenario's units."""
        return self._x[: self._own] * self._scales.energy

    @property
    def front_prices(self) -> Floats:
        return self._u * self._scales.price

    @property
    def slack(self) -> Floats:
        """What the slack supplies to the agent's own rows, its balances and its angle laws, in that order."""
        supply, demand = self._x[self._own :].reshape(2, -1)
        return supply - demand

    def start(self, slack_price: float, has_costs: bool, damping: float) -> None:
        """Begin well inside all limits. Without costs, the solution is the smallest shortage."""
        self._damping = damping
        self._has_costs = has_costs
        self._has_waste = has_costs and bool(self._problem.waste[self._is_free[: self._own]].any())
        low, high, own = self._low, self._high, self._own
        margin = np.minimum((high - low) / 2, _START_DISTANCE)
        self._x = np.where(self._is_free, np.clip(0.0, low + margin, high - margin), low)
        self._slack_prices = slack_price * self._slack_weights
        if not has_costs:  # Being short later costs less, so a store is not blamed for what it could have put off.
            periods = self._problem.periods
            self._slack_prices = (self._slack_prices.reshape(-1, periods) * np.linspace(2.0, 1.0, periods)).ravel()
        elif self._problem.rates is not None:
            self._leave_steep_costs(self._problem.rates)
        product = _START_DISTANCE * (self._scales.highest_price if has_costs else 1.0)
        self._x[own:] = product / self._slack_prices
        self._barrier = Barrier(low, high, self._x, product)
        self._sizes = np.minimum(high - low, 1.0)[self._barrier.variables]
        self._u, self._law_prices = np.zeros(self.size), np.zeros(self._angles.count if self._angles else 0)
        self._slopes, self._curvatures = np.r_[np.zeros(own), self._slack_prices], self._fixed.copy()
        self._waste_price = _WASTE_PRICE
        self._update_costs()

    def linearise(self) -> Linearisation:
        x, barrier, angles, transposed = self._x, self._barrier, self._angles, self._transposed
        terms = transposed.values * self._u[transposed.columns]
        earned, turnover = (summed(transposed.rows, each, len(x)) for each in (terms, np.abs(terms)))
        residuals, worst = self._matrix.times(x) + self.offset, 0.0
        gap, limits = barrier.distances @ barrier.multipliers, len(barrier.variables)
        size = self._device_size
        proximal = (_PRIMAL_PROXIMAL + _DISTANT_LIMITS * gap / max(limits, 1) / size) / size * _FAR / (_FAR + np.abs(x))
        weights = self._weights = 1.0 / (self._curvatures + barrier.stiffness() + proximal)
        self._lacking: Floats | float = 0.0
        proximal = _PROXIMAL / (1.0 + np.abs(self._u[self._diagonal])) if len(self._diagonal) else _NOTHING
        if angles:
            flows, supply, demand, prices = angles.flows, self._law_supply, self._law_demand, self._law_prices
            earned[flows] += prices
            earned[supply], earned[demand] = prices, -prices
            residuals -= angles.at_angles(prices)
            self._lacking = angles.lacking(x[flows] + x[supply] - x[demand], self._u)
            worst = np.abs(self._lacking).max()
            softness = self._damping * _LAW_PROXIMAL / (1.0 + np.abs(prices))
            alpha, beta, gamma = angles.weights(weights[flows], weights[supply] + weights[demand] + softness)
            weights = np.concatenate([weights, proximal, alpha, beta])
            weights[flows] = gamma
        else:
            weights = np.concatenate([weights, proximal])
        self._force = earned - self._slopes
        price_sizes = turnover + np.abs(self._slopes) + _PRICE_FLOOR
        imbalances = np.abs(self._force + barrier.force()) * self._is_free
        worst = max((imbalances / (price_sizes + 1.0)).max(initial=0.0), worst)
        worst = max(worst, self._waste_price * self._has_waste)  # Until it has faded, it is an error in the prices.
        unsettled = np.minimum(barrier.distances, barrier.multipliers).max(initial=0.0)
        finely = np.minimum(barrier.distances / self._sizes, barrier.multipliers / price_sizes[barrier.variables])
        paid = (earned[self._own :] / self._slack_prices).max() if self._slacks else 0.0
        return Linearisation(
            self._factors * weights[self._weight_places],
            np.array([self._right_side(self._force, self._lacking) - residuals, residuals]),
            [gap, limits],
            [worst, unsettled, finely.max(initial=(imbalances / price_sizes).max(initial=0.0)), paid],
        )

    def predict(self, step: Floats) -> tuple[Floats, list[float], list[float]]:
        """Take the predictor's step of the front. Returns the corrector's right-hand sides, and `Barrier.predict`."""
        sums, largest = self._barrier.predict(self._own_step(step, self._force)[0])
        self._corrections = self._barrier.corrector_forces()
        return np.array([self._right_side(force, 0.0) for force in self._corrections]), sums, largest

    def correct(self, step: Floats, second_order: float, target: float) -> list[float]:
        """Take the corrector's step of the front. Returns the inverses of the longest primal and dual steps."""
        force = self._force + second_order * self._corrections[0] + target * self._corrections[1]
        self._du, (self._dx, self._law_step) = step, self._own_step(step, force)
        largest = self._barrier.correct(self._dx, second_order, target)
        if self._has_costs and (rates := self._problem.rates) is not None:
            rates = rates * self._scales.energy
            # The curvature over the rate is a bound on the exponential term's slope.
            room = np.log(
                np.maximum(_STEEP * np.abs(rates) / (self._curvatures[: self._own] + _PROXIMAL), _LEAST_GROWTH)
            )
            largest[0] = max(largest[0], (rates * self._dx[: self._own] / room).max())
        return largest

    def advance(self, primal: float, dual: float, product: float) -> None:
        """`product` is the whole network's mean s·z after the step, so that waste has the same price everywhere."""
        self._waste_price = min(self._waste_price, product / _WASTE_LEFT)
        self._barrier.advance(primal, dual)
        self._x = self._x + primal * self._dx
        self._u = self._u + (np.where(self.is_angle, primal, dual) if self._has_angles else dual) * self._du
        if self._angles:
            self._law_prices = self._law_prices + dual * self._law_step
        if self._has_waste or not self._problem.is_linear:
            self._update_costs()

    def _update_costs(self) -> None:
        if self._has_costs:
            own, scales = self._own, self._scales
            slopes, curvatures = self._problem.derivatives(self.values)
            self._slopes[:own] = slopes / scales.price
            if self._has_waste:
                self._slopes[:own] += self._waste_price * self._problem.waste
            self._curvatures[:own] = np.maximum(curvatures, 0.0) * (scales.energy / scales.price) + self._fixed[:own]

    def _leave_steep_costs(self, rates: Floats) -> None:
        """From far up an exponential, Newton's method would come down by only one power of e in each iteration."""
        x, own = self._x[: self._own], self._own
        cheap_end = np.where(rates > 0, self._low[:own], self._high[:own])
        for _ in range(12):
            is_steep = np.sign(rates) * self._problem.derivatives(self.values)[0] > _STEEP * self._scales.price
            x[is_steep] = (x[is_steep] + cheap_end[is_steep]) / 2

    def _right_side(self, force: Floats, lacking: Floats | float) -> Floats:
        moves, angles = self._weights * force, self._angles
        if not angles:
            return -self._matrix.times(moves)
        lacking = lacking - moves[self._law_supply] + moves[self._law_demand]
        prices, moves[angles.flows] = angles.solve(lacking, force[angles.flows])
        return angles.at_angles(prices) - self._matrix.times(moves)

    def _own_step(self, step: Floats, force: Floats) -> tuple[Floats, Floats]:
        """The steps of the variables, and of the angle laws' multipliers."""
        force, weights, angles = force + self._transposed.times(step), self._weights, self._angles
        moves, prices = weights * force, self._law_prices
        if angles:
            supply, demand = self._law_supply, self._law_demand
            lacking = self._lacking + angles.driven(step) - moves[supply] + moves[demand]
            prices, moves[angles.flows] = angles.solve(lacking, force[angles.flows])
            moves[supply] += weights[supply] * prices
            moves[demand] -= weights[demand] * prices
        return moves, prices

    def _find_entries(self, pinned: Indices) -> None:
        """Each entry of J·W·Jᵀ is a constant factor times one weight."""
        rows, columns, values, _ = self._matrix
        one, other = _pairs_in_columns(columns)
        kept = (rows[one] <= rows[other]) & self._is_free[columns[one]]
        one, other, first = one[kept], other[kept], len(self._low)
        diagonal = self._diagonal = np.concatenate([self._slack_rows, pinned])
        products = values[one] * values[other] * np.where(one == other, 1.0 + _DIAGONAL_EXCESS, 1.0)
        factors = np.repeat([1.0, -1.0 / _PROXIMAL], [len(self._slack_rows), len(pinned)])
        parts = [
            (rows[one], rows[other], products, columns[one]),
            (diagonal, diagonal, factors, first + np.arange(len(diagonal))),
            *([self._angles.entries(first + len(diagonal))] if self._angles else []),
        ]
        self.rows, self.columns, self._factors, self._weight_places = map(np.concatenate, zip(*parts, strict=True))


def _pairs_in_columns(columns: Indices) -> tuple[Indices, Indices]:
    """Every ordered pair of entries that are in the same column."""
    order, counts = np.argsort(columns, kind="stable"), np.bincount(columns)
    partners, first = counts[columns], (np.cumsum(counts) - counts)[columns]
    one = np.repeat(np.arange(len(columns)), partners)
    return one, order[np.arange(len(one)) + (first - np.cumsum(partners) + partners)[one]]
