"""Scales one sparse quadratic program, and solves it with Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from ddnd._model.arrays import Floats

Matrix: TypeAlias = Any
"""A `scipy.sparse.csr_matrix`."""
Entry = tuple[int, int, float]
"""A matrix's row, column and value."""

NEGLIGIBLE = 1e-9
"""An imbalance below this share of the energy scale is rounding."""


class SolverError(ArithmeticError):
    """The solver found no optimum, either because there is none or because of numerical trouble."""


def matrix_of(entries: Sequence[Entry], height: int, width: int) -> Matrix:
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    return csr_matrix((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=(height, width))


def row_sizes(matrix: Matrix, column_scales: Floats) -> Floats:
    """The largest magnitude in each row, after scaling the columns."""
    sizes = np.zeros(matrix.shape[0])
    np.maximum.at(sizes, _row_of_each_entry(matrix), np.abs(matrix.data * column_scales[matrix.indices]))
    return sizes


def scaled(matrix: Matrix, row_scales: Floats, column_scales: Floats) -> Matrix:
    """Multiply each row and column by its scale, and remove the rows and columns whose scale is 0."""
    result = matrix.copy()
    result.data *= row_scales[_row_of_each_entry(matrix)] * column_scales[matrix.indices]
    result.eliminate_zeros()
    result = result if row_scales.all() else result[row_scales != 0]
    return result if column_scales.all() else result[:, column_scales != 0]


def _row_of_each_entry(matrix: Matrix) -> NDArray[np.intp]:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


@dataclass(frozen=True, slots=True)
class Quadratic:
    """Minimise ½ dᵀ·hessian·d + gradient·d, where rows·d = bounds in the first `equalities` rows and ≤ in the rest."""

    hessian: Matrix
    """Only the upper triangle is given."""
    gradient: Floats
    rows: Matrix
    bounds: Floats
    equalities: int

    def solve(self, widths: Floats, cost_scale: float, gap: float = 1e-15) -> tuple[Floats, Floats]:
        """The minimiser, and each row's multiplier z, with hessian·d + gradient + rowsᵀ·z = 0.

        `widths` are the variables' typical sizes, and a variable of width 0 stays at 0. `cost_scale` is the
        objective's typical size, and `gap` is the share of that by which the answer may miss the minimum.
        """
        sizes = row_sizes(self.rows, widths)
        equal = np.arange(len(sizes)) < self.equalities
        violations = np.where(equal, np.abs(self.bounds), -self.bounds)
        if np.any(
            violations[sizes == 0] > NEGLIGIBLE * np.max(np.abs(self.bounds[equal]), initial=widths.max(initial=0))
        ):
            raise SolverError("a constraint fails that no variable can move")
        step, multipliers = np.zeros(len(widths)), np.zeros(len(sizes))
        free, used = widths > 0, sizes > 0
        if not free.any():
            return step, multipliers
        # Clarabel measures errors against the largest bound, so a limit such as 1e9 would hide errors in other rows.
        factors = np.zeros(len(sizes))
        factors[used] = 1 / np.where(equal, sizes, np.maximum(sizes, self.bounds))[used]
        equalities = int(np.count_nonzero(used & equal))
        answer = _call_clarabel(
            scaled(self.hessian, widths / cost_scale, widths).tocsc(),
            (self.gradient * widths / cost_scale)[free].tolist(),
            scaled(self.rows, factors, widths).tocsc(),
            (self.bounds * factors)[used].tolist(),
            [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(int(used.sum()) - equalities)],
            gap=gap,
        )
        step[free] = np.array(answer.x) * widths[free]
        multipliers[used] = np.array(answer.z) * factors[used] * cost_scale
        return step, multipliers


def _call_clarabel(*problem: Any, gap: float) -> Any:
    """Accept an accuracy of 1e-9 if `gap` cannot be reached, and try other regularisations if the first stalls."""
    for regularisation in (1e-11, 1e-8, 1e-14):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.direct_solve_method = "qdldl"  # One thread, so that the digits repeat.
        settings.tol_gap_abs = settings.tol_gap_rel = gap
        settings.tol_feas = 1e-12
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-9
        settings.static_regularization_constant = regularisation
        answer = clarabel.DefaultSolver(*problem, settings).solve()
        if str(answer.status) in ("Solved", "AlmostSolved"):
            return answer
        if str(answer.status) == "PrimalInfeasible":
            break
    raise SolverError(f"Clarabel ended with {answer.status}")
