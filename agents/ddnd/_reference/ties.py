"""Chooses among optimal dispatches that are equally good.

Linear costs that tie leave the dispatch open. The set of optima is a polyhedron, which the optimality conditions
at any one optimum describe. Where the optimum is unique, these functions return it.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse import bmat, diags, identity, vstack

from ddnd._model.arrays import Flags, Floats
from ddnd._reference.linear import solve_linear
from ddnd._reference.matrices import matrix_of, selection
from ddnd._reference.minimise import typical_size
from ddnd._reference.problem import Limits, Optimum, Problem, SolverError
from ddnd._reference.quadratic import solve_quadratic

FLAT = 1e-6
"""A marginal cost that changes by less than this share of the price, over the whole energy scale, is constant."""
TIED = 1e-7
"""Marginal costs that differ by less than this share of the price are equal."""
_FAR = 1e4
"""A target that is this many times the scale away, as an open price at its cap is, sets the scale of the first step."""


def nearest_point(problem: Problem, optimum: Optimum, target: Floats) -> Floats:
    """The optimal point nearest to `target`, in which NaN means no preference."""
    steps = _optimal_steps(problem, optimum)
    widths = np.where(steps.low < steps.high, problem.widths(optimum.energy_scale), 0.0)
    return optimum.point + project(target - optimum.point, steps, widths, optimum.energy_scale)


def least_waste(problem: Problem, optimum: Optimum, is_waste: Flags) -> Floats:
    """The optimal point at which the sum of these variables' sizes is least."""
    steps, point = _optimal_steps(problem, optimum), optimum.point
    movable = is_waste & (steps.low < steps.high)
    signed = movable & (problem.limits.low < 0)
    costs = (movable & ~signed).astype(float)
    if count := np.count_nonzero(signed):  # A further variable for each that may be negative bounds its size.
        chosen, sizes, unlimited = selection(signed), identity(count), np.full(count, np.inf)
        steps = Limits(
            np.concatenate([steps.low, np.zeros(count)]),
            np.concatenate([steps.high, unlimited]),
            bmat([[steps.rows, None], [-chosen, sizes], [chosen, sizes]], format="csr"),
            np.concatenate([steps.row_low, point[signed], -point[signed]]),
            np.concatenate([steps.row_high, unlimited, unlimited]),
        )
        costs = np.concatenate([costs, np.ones(count)])
    with suppress(SolverError):  # The point is optimal as it is.
        if movable.any():
            step = solve_linear(costs, steps, typical_size(problem))[0][: len(point)]
            return np.clip(point + step, problem.limits.low, problem.limits.high)
    return point


def project(target: Floats, limits: Limits, widths: Floats, scale: float) -> Floats:
    """The step nearest to `target` within limits that allow a step of 0."""
    has_target, step = np.isfinite(target), np.zeros(len(target))
    further = _allowing_zero(limits)
    # If the solver fails, the step so far is kept: even a step of 0 ends at an optimum.
    with suppress(SolverError):
        # A long step is inaccurate, so the next one refines it.
        for number in range(3 if widths.any() else 0):
            gradient = np.where(has_target, step - target, 0.0)
            reach = max(np.abs(gradient[widths > 0]).max() / scale, 1.0) if number == 0 else 1.0
            is_far = reach > _FAR
            stretch = reach if is_far else 1.0
            move = solve_quadratic(
                diags(has_target.astype(float), format="csr"),
                gradient,
                further,
                widths * stretch,
                (scale * stretch) ** 2,
            )[0]
            step += move
            further = limits.around(step) if is_far else _allowing_zero(limits.around(step))
            if not is_far and np.abs(move[has_target]).max(initial=0.0) < 1e-3 * scale:
                break
    return step


def _optimal_steps(problem: Problem, optimum: Optimum) -> Limits:
    """The steps that keep a point optimal: they move only where costs are linear, and binding limits still bind."""
    tied = TIED * optimum.price_scale
    _, _, curvatures = problem.cost.expand(optimum.point)
    cross = problem.cost.products.tocoo()
    flat = curvatures * optimum.energy_scale <= FLAT * optimum.price_scale
    # A pair of variables with a singular Hessian, as a CHP unit may have, is linear along one direction only.
    singular = cross.data**2 >= (1 - FLAT) * curvatures[cross.row] * curvatures[cross.col]
    flat[cross.row[singular]] = flat[cross.col[singular]] = True
    directions = []
    for row, (one, other, product) in enumerate(
        zip(cross.row[singular], cross.col[singular], cross.data[singular], strict=True)
    ):
        directions += [(row, one, 1.0), (row, other, product / curvatures[one])]
    level = np.zeros(len(directions) // 2)

    steps = _allowing_zero(problem.limits.around(optimum.point))
    is_fixed = ~flat | (np.abs(optimum.reduced_costs) > tied)
    is_binding = problem.limits.is_equality | (np.abs(optimum.duals) > tied)
    return Limits(
        np.where(is_fixed, 0.0, steps.low),
        np.where(is_fixed, 0.0, steps.high),
        vstack([steps.rows, matrix_of(directions, len(level), len(flat))], format="csr"),
        np.concatenate([np.where(is_binding, 0.0, steps.row_low), level]),
        np.concatenate([np.where(is_binding, 0.0, steps.row_high), level]),
    )


def _allowing_zero(steps: Limits) -> Limits:
    """Remove the rounding errors by which a step of 0 would break these limits."""
    row_low = np.where(steps.is_equality, 0.0, np.minimum(steps.row_low, 0.0))
    row_high = np.where(steps.is_equality, 0.0, np.maximum(steps.row_high, 0.0))
    return Limits(np.minimum(steps.low, 0.0), np.maximum(steps.high, 0.0), steps.rows, row_low, row_high)
