"""One sparse quadratic program, scaled and handed to Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Entry = tuple[int, int, float]
"""A matrix's row, column and value."""

NEGLIGIBLE = 1e-9
"""An imbalance below this share of the energy scale is rounding."""


class SolverError(ArithmeticError):
    """Clarabel found no optimum: there is none, or the numbers defeated it."""


@dataclass(frozen=True, slots=True)
class Matrix:
    """A sparse matrix with no repeated position.

    Importing SciPy's would take longer than a whole solve of most scenarios, on every `ddnd run`.
    """

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: Floats
    shape: tuple[int, int]

    @classmethod
    def of(cls, entries: Sequence[Entry], height: int, width: int) -> "Matrix":
        table = np.array(entries, dtype=float).reshape(-1, 3)
        return cls(table[:, 0].astype(np.intp), table[:, 1].astype(np.intp), table[:, 2], (height, width))

    @classmethod
    def diagonal(cls, values: Floats) -> "Matrix":
        index = np.arange(len(values))
        return cls(index, index, values, (len(values), len(values)))

    def __matmul__(self, vector: Floats) -> Floats:
        return np.bincount(self.rows, self.values * vector[self.columns], self.shape[0]).astype(float)

    def transposed(self) -> "Matrix":
        return Matrix(self.columns, self.rows, self.values, (self.shape[1], self.shape[0]))

    def above(self, other: "Matrix") -> "Matrix":
        """The two stacked."""
        rows = np.concatenate([self.rows, other.rows + self.shape[0]])
        columns, values = np.concatenate([self.columns, other.columns]), np.concatenate([self.values, other.values])
        return Matrix(rows, columns, values, (self.shape[0] + other.shape[0], self.shape[1]))

    def scaled(self, rows: Floats, columns: Floats) -> "Matrix":
        """Each row and column times its factor. Those whose factor is 0 are removed."""
        values = self.values * rows[self.rows] * columns[self.columns]
        kept = values != 0
        new_rows, new_columns = np.cumsum(rows != 0) - 1, np.cumsum(columns != 0) - 1
        shape = int(np.count_nonzero(rows)), int(np.count_nonzero(columns))
        return Matrix(new_rows[self.rows[kept]], new_columns[self.columns[kept]], values[kept], shape)

    def row_sizes(self, columns: Floats) -> Floats:
        """The largest magnitude in each row, after scaling the columns."""
        sizes = np.zeros(self.shape[0])
        np.maximum.at(sizes, self.rows, np.abs(self.values * columns[self.columns]))
        return sizes

    def compressed(self) -> SimpleNamespace:
        """The attributes of a `scipy.sparse.csc_matrix`, which are all that Clarabel reads."""
        order = np.lexsort((self.rows, self.columns))
        return SimpleNamespace(
            data=self.values[order].tolist(),
            indices=self.rows[order].tolist(),
            indptr=np.searchsorted(self.columns[order], np.arange(self.shape[1] + 1)).tolist(),
            shape=self.shape,
            has_canonical_format=True,
        )


@dataclass(frozen=True, slots=True)
class Quadratic:
    """Minimise ½ dᵀ·hessian·d + gradient·d, where rows·d = bounds in the first `equalities` rows and ≤ in the rest."""

    hessian: Matrix
    """Its upper triangle."""
    gradient: Floats
    rows: Matrix
    bounds: Floats
    equalities: int

    def solve(self, widths: Floats, worth: float, gap: float = 1e-15) -> tuple[Floats, Floats]:
        """The minimiser, and each row's multiplier z, with hessian·d + gradient + rowsᵀ·z = 0.

        `widths` are the variables' typical sizes, and one of width 0 stays at 0. `worth` is the objective's,
        and `gap` the share of that by which the answer may miss the minimum.
        """
        sizes = self.rows.row_sizes(widths)
        equal = np.arange(len(sizes)) < self.equalities
        missed = np.where(equal, np.abs(self.bounds), -self.bounds)
        if np.any(missed[sizes == 0] > NEGLIGIBLE * np.max(np.abs(self.bounds[equal]), initial=widths.max(initial=0))):
            raise SolverError("a constraint fails that no variable can move")
        step, multipliers = np.zeros(len(widths)), np.zeros(len(sizes))
        free, used = widths > 0, sizes > 0
        if not free.any():
            return step, multipliers
        # Clarabel measures errors against the largest bound, so a far limit such as 1e9 would blunt the others.
        factors = np.zeros(len(sizes))
        factors[used] = 1 / np.where(equal, sizes, np.maximum(sizes, self.bounds))[used]
        equalities = int(np.count_nonzero(used & equal))
        answer = _call_clarabel(
            self.hessian.scaled(widths / worth, widths).compressed(),
            (self.gradient * widths / worth)[free].tolist(),
            self.rows.scaled(factors, widths).compressed(),
            (self.bounds * factors)[used].tolist(),
            [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(int(used.sum()) - equalities)],
            gap=gap,
        )
        step[free] = np.array(answer.x) * widths[free]
        multipliers[used] = np.array(answer.z) * factors[used] * worth
        return step, multipliers


def _call_clarabel(*problem: Any, gap: float) -> Any:
    """Nine digits will do where `gap` is out of reach. Other regularisations get a turn if the first stalls."""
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
