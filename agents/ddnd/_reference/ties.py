"""Chooses among optima that are equally good.

Linear costs that tie leave the dispatch open, and a market whose devices all stand at a limit leaves
the price open. Both sets of optima are polyhedra, which the optimality conditions at any one optimum
describe. These functions project a target onto them. Where the optimum is unique, they return it.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse import diags, vstack

from ddnd._model.arrays import Floats
from ddnd._reference.program import Optimum, Program
from ddnd._reference.quadratic import Matrix, Quadratic, SolverError, matrix_of, row_sizes

FLAT = 1e-6
"""A marginal cost that changes by less than this share of the price, over the whole energy scale, is constant."""
TIED = 1e-7
"""Marginal costs that differ by less than this share of the price are equal."""
AT_LIMIT = 1e-7
"""A variable within this share of its range from a limit is at that limit."""


def nearest_point(program: Program, optimum: Optimum, target: Floats) -> Floats:
    """The optimal point nearest to `target`. It moves only where costs are linear, and binding limits still bind."""
    point, energy = optimum.point, optimum.energy_scale
    _, _, curvatures = program.expand(point)
    cross = program.couplings.tocoo()
    flat = curvatures * energy <= FLAT * optimum.price_scale
    singular = cross.data**2 >= (1 - FLAT) * curvatures[cross.row] * curvatures[cross.col]
    flat[cross.row[singular]] = flat[cross.col[singular]] = True
    widths = np.where(flat, program.widths(energy), 0.0)
    if not widths.any():
        return point
    # A CHP unit with a singular Hessian is linear along one direction only.
    singular_rows = []
    for row, (power, heat) in enumerate(zip(cross.row[singular], cross.col[singular], strict=True)):
        singular_rows += [(row, power, curvatures[power]), (row, heat, cross.data[singular][row])]
    binding = optimum.rents > TIED * optimum.price_scale
    equal = [program.balances, matrix_of(singular_rows, len(singular_rows) // 2, program.size), program.limits[binding]]
    slack = np.maximum(program.bounds - program.limits @ point, 0.0)[~binding]
    rows = vstack([*equal, program.limits[~binding]], format="csr")
    return point + _project(target - point, rows, rows.shape[0] - len(slack), slack, widths, energy)


def nearest_prices(program: Program, optimum: Optimum, target: Floats) -> Floats:
    """The prices nearest to `target` at which every device and line would choose its optimal output.

    A NaN in `target` means no preference. The unknowns are the changes of the prices and of the rents of the
    active limits: together they must leave ∇W − balancesᵀ·prices + limitsᵀ·rents at 0.
    """
    widths = program.widths(optimum.energy_scale)
    sizes = row_sizes(program.limits, widths)
    slack = program.bounds - program.limits @ optimum.point
    active = (sizes > 0) & (slack <= AT_LIMIT * sizes)
    count, rents = len(target), np.maximum(optimum.rents[active], 0.0)
    stationary = vstack([-program.balances, program.limits[active]], format="csr").T.tocsr()[widths > 0]
    signs = matrix_of([(row, count + row, -1.0) for row in range(len(rents))], len(rents), count + len(rents))
    change = np.concatenate([target - optimum.prices, np.full(len(rents), np.nan)])
    scale = optimum.price_scale
    step = _project(
        change,
        vstack([stationary, signs], format="csr"),
        stationary.shape[0],
        rents,
        np.full(len(change), scale),
        scale,
    )
    return optimum.prices + step[:count]


def _project(target: Floats, rows: Matrix, equalities: int, slack: Floats, widths: Floats, scale: float) -> Floats:
    """The step nearest to `target` that leaves the first `equalities` rows at 0 and the rest within `slack`."""
    if not len(target):
        return target
    weights = np.isfinite(target).astype(float)
    step = np.zeros(len(target))
    # If the solver fails, the step so far is kept: even a step of 0 ends at an optimum.
    with suppress(SolverError):
        # A long first step is inaccurate, so a second one refines it.
        for _ in range(2):
            gradient = np.where(weights, step - target, 0.0)
            bounds = np.concatenate([np.zeros(equalities), np.maximum(slack - (rows @ step)[equalities:], 0.0)])
            move = Quadratic(diags(weights, format="csr"), gradient, rows, bounds, equalities).solve(
                widths, scale * scale
            )[0]
            step += move
            if np.abs(move[weights > 0]).max(initial=0.0) < 1e-3 * scale:
                break
    return step
