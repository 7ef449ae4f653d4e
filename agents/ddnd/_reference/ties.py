"""Choosing among optima that are equally good.

Linear costs that tie leave the dispatch open, and a market whose devices all stand at a limit leaves
the price open. Both sets of optima are polyhedra, which the optimality conditions at any one optimum
describe. These functions project a wish onto them. Where the optimum is unique, they return it.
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
TOUCHING = 1e-7
"""A variable within this share of its range from a limit is at that limit."""


def nearest_point(program: Program, optimum: Optimum, wish: Floats) -> Floats:
    """The optimal point nearest to `wish`: it moves only where the cost is linear and no rent is lost."""
    point, energy = optimum.point, optimum.energy_scale
    _, _, bends = program.expand(point)
    cross = program.couplings.tocoo()
    flat = bends * energy <= FLAT * optimum.price_scale
    singular = cross.data**2 >= (1 - FLAT) * bends[cross.row] * bends[cross.col]
    flat[cross.row[singular]] = flat[cross.col[singular]] = True
    widths = np.where(flat, program.widths(energy), 0.0)
    if not widths.any():
        return point
    # A CHP unit with a singular Hessian is linear along one direction only.
    valleys = []
    for row, (power, heat) in enumerate(zip(cross.row[singular], cross.col[singular], strict=True)):
        valleys += [(row, power, bends[power]), (row, heat, cross.data[singular][row])]
    held = optimum.rents > TIED * optimum.price_scale
    equal = [program.balances, matrix_of(valleys, len(valleys) // 2, program.size), program.limits[held]]
    room = np.maximum(program.bounds - program.limits @ point, 0.0)[~held]
    rows = vstack([*equal, program.limits[~held]], format="csr")
    return point + _project(wish - point, rows, rows.shape[0] - len(room), room, widths, energy)


def nearest_prices(program: Program, optimum: Optimum, wish: Floats) -> Floats:
    """The prices nearest to `wish` at which every device and line would choose its optimal output.

    A NaN in `wish` is no preference. The unknowns are the changes of the prices and of the rents of the
    limits that are touched: together they must leave ∇W − balancesᵀ·prices + limitsᵀ·rents at 0.
    """
    widths = program.widths(optimum.energy_scale)
    sizes = row_sizes(program.limits, widths)
    room = program.bounds - program.limits @ optimum.point
    touched = (sizes > 0) & (room <= TOUCHING * sizes)
    count, rents = len(wish), np.maximum(optimum.rents[touched], 0.0)
    stationary = vstack([-program.balances, program.limits[touched]], format="csr").T.tocsr()[widths > 0]
    signs = matrix_of([(row, count + row, -1.0) for row in range(len(rents))], len(rents), count + len(rents))
    change = np.concatenate([wish - optimum.prices, np.full(len(rents), np.nan)])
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


def _project(wish: Floats, rows: Matrix, equalities: int, room: Floats, widths: Floats, scale: float) -> Floats:
    """The step nearest to `wish` that leaves the first rows at 0 and the rest within `room`."""
    if not len(wish):
        return wish
    weights = np.isfinite(wish).astype(float)
    step = np.zeros(len(wish))
    # Standing still is always allowed, and is an optimum too.
    with suppress(SolverError):
        # A long first step leaves few digits, so a second one starts from its end.
        for _ in range(2):
            gradient = np.where(weights, step - wish, 0.0)
            left = np.concatenate([np.zeros(equalities), np.maximum(room - (rows @ step)[equalities:], 0.0)])
            move = Quadratic(diags(weights, format="csr"), gradient, rows, left, equalities).solve(
                widths, scale * scale
            )[0]
            step += move
            if np.abs(move[weights > 0]).max(initial=0.0) < 1e-3 * scale:
                break
    return step
