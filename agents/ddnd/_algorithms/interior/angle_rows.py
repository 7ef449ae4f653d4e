"""The angle laws of one router's lines, whose flows and multipliers are eliminated in closed form.

A line's row is f + slack − b·θ = −shift/x, in units of flow. With W the inverse curvature of its flow, E that of its
slack, a the flow's own force, p its ports and c the row's right-hand side, the Newton equations give

    Δν = α·t − β·h        Δf = β·t + γ·h        where t = c + b·Δθ,  h = a + p·Δλ,
    α = 1/(W + E),  β = W·α,  γ = E·β.

W is huge for a line within its limits. This form never subtracts one multiple of W from another.
"""

from collections.abc import Mapping

import numpy as np

from ddnd._algorithms.interior.scales import Scales
from ddnd._algorithms.planning.local_problem import LocalProblem, Node, over_periods, summed
from ddnd._model.arrays import Floats, Indices


class AngleRows:
    """One row for each line with a reactance and each period."""

    def __init__(self, problem: LocalProblem, items: Mapping[Node, int], scales: Scales, size: int) -> None:
        """`items` gives each node's place in the front, whose vectors have this `size`."""
        laws, periods = problem.angle_laws, problem.periods
        self.flows = over_periods([law.flow for law in laws], periods)
        self.count, self._size = len(self.flows), size
        ends = [law.source for law in laws], [law.target for law in laws]
        self._ends = [over_periods([items[node] for node in nodes], periods) for nodes in ends]
        self._balances = [
            over_periods([items[node._replace(quantity="balance")] for node in nodes], periods) for nodes in ends
        ]
        self._susceptances: Floats = np.repeat([scales.reactance / law.reactance for law in laws], periods)
        self._targets: Floats = np.repeat([-law.shift / law.reactance / scales.energy for law in laws], periods)
        self._both_ends = np.concatenate(self._ends)
        self._both_signs = np.concatenate([self._susceptances, -self._susceptances])
        self._twice = np.tile(np.arange(self.count), 2)

    def entries(self, first: int) -> tuple[Indices, Indices, Floats, Indices]:
        """The rows, columns and factors of the entries with α and β, and their places in `weights` from `first` on."""
        (source, target), (leaving, arriving), b = self._ends, self._balances, self._susceptances
        alpha, beta = first + np.arange(self.count), first + self.count + np.arange(self.count)
        return (
            np.concatenate([source, target, source, source, target, source, target]),
            np.concatenate([source, target, target, leaving, leaving, arriving, arriving]),
            np.concatenate([-b * b, -b * b, b * b, -b, b, b, -b]),
            np.concatenate([alpha, alpha, alpha, beta, beta, beta, beta]),
        )

    def weights(self, flows: Floats, slack: Floats) -> tuple[Floats, Floats, Floats]:
        """α, β and γ, from the inverse curvatures of the flows and of the slack."""
        self._alpha = 1.0 / (flows + slack)
        self._beta = flows * self._alpha
        self._gamma = slack * self._beta
        return self._alpha, self._beta, self._gamma

    def driven(self, front: Floats) -> Floats:
        """The flows that these angles drive, without any phase shift."""
        return self._susceptances * (front[self._ends[0]] - front[self._ends[1]])

    def lacking(self, flows: Floats, front: Floats) -> Floats:
        """How far each flow, with its slack, falls short of the angle law."""
        return self.driven(front) + self._targets - flows

    def at_angles(self, multipliers: Floats) -> Floats:
        """What these multipliers of the rows add up to at each angle of the front."""
        return summed(self._both_ends, self._both_signs * multipliers[self._twice], self._size)

    def solve(self, lacking: Floats, forces: Floats) -> tuple[Floats, Floats]:
        """Δν and Δf, for these values of t and h."""
        return self._alpha * lacking - self._beta * forces, self._beta * lacking + self._gamma * forces
