"""The limits of one agent's variables, as the primal-dual method treats them.

Each finite limit has a distance s > 0 and a multiplier z > 0, and Newton's method drives s·z to a target t:

    z·Δs + s·Δz = t − s·z

The predictor has t = 0. The corrector has t = σ·μ − Δs·Δz, with the predictor's steps.
"""

import numpy as np

from ddnd._algorithms.planning.local_problem import summed
from ddnd._model.arrays import Floats


class Barrier:
    """The distances and multipliers of all finite limits of the variables that can move."""

    def __init__(self, low: Floats, high: Floats, values: Floats, product: float) -> None:
        """All products s·z start at `product`."""
        lower, upper = (np.flatnonzero(np.isfinite(limit) & (low < high)) for limit in (low, high))
        self.variables, self._size = np.concatenate([lower, upper]), len(values)
        self._signs = np.repeat([1.0, -1.0], [len(lower), len(upper)])
        self.distances = np.concatenate([values[lower] - low[lower], high[upper] - values[upper]])
        self.multipliers = product / self.distances

    def stiffness(self) -> Floats:
        """What the limits add to each variable's curvature."""
        return summed(self.variables, self.multipliers / self.distances, self._size)

    def force(self) -> Floats:
        """What the limits take off each variable's marginal cost."""
        return summed(self.variables, self._signs * self.multipliers, self._size)

    def predict(self, step: Floats) -> tuple[list[float], list[float]]:
        """Two sums that give the gap after any share of the predictor, and how far it overshoots s and z."""
        relative = self._signs * step[self.variables] / self.distances
        weighted = self.distances * self.multipliers * relative
        self._second_order = weighted * (1.0 + relative)
        overshoot = [-relative.min(initial=0.0), 1.0 + relative.max(initial=-1.0)]
        return [weighted.sum(), weighted @ relative], overshoot

    def corrector_forces(self) -> tuple[Floats, Floats]:
        """The forces of the corrector's second-order term, and of a target of 1."""
        inverse = self._signs / self.distances
        return summed(self.variables, self._second_order * inverse, self._size), summed(
            self.variables, inverse, self._size
        )

    def correct(self, step: Floats, second_order: float, target: float) -> list[float]:
        """How far the corrector overshoots s and z."""
        self._relative = self._signs * step[self.variables] / self.distances
        targets = second_order * self._second_order + target
        self._dual_relative = targets / (self.distances * self.multipliers) - 1.0 - self._relative
        return [-self._relative.min(initial=0.0), -self._dual_relative.min(initial=0.0)]

    def advance(self, primal: float, dual: float) -> None:
        self.distances = self.distances * (1.0 + primal * self._relative)
        self.multipliers = self.multipliers * (1.0 + dual * self._dual_relative)
