"""The variables of a MATLAB file, and the arithmetic on them. Every value is a matrix of real numbers."""

from collections.abc import Callable
from math import prod

import numpy as np
from numpy.typing import NDArray

from ddnd._model.errors import InputError, quoted

Matrix = NDArray[np.float64]
Cells = tuple[NDArray[np.intp], ...]
"""Some rows and columns of a matrix, as NumPy indexes them."""

_CELL_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
FUNCTIONS = {*_CELL_FUNCTIONS, "size", "zeros", "ones"}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MOST_WORK = 30_000_000
"""The cells that a file's code may compute in all. It bounds both time and memory."""
STEP = 100
"""The work of reading a symbol or making a row, as the number of cells that take as long to compute."""


class CodeError(Exception):
    """Code that cannot be evaluated. The text is the reason, to which the file's reader adds the place."""


class Workspace:
    """A struct's field is a variable with a dotted name. A variable that could not be evaluated holds its error."""

    def __init__(self) -> None:
        self.variables: dict[str, Matrix | InputError] = {}
        self._work = 0.0

    def get(self, name: str) -> Matrix | None:
        """The variable's value, or None. Raises the error that it holds, or its struct's error if it is missing."""
        value = self.variables.get(name)
        source = self.variables.get(name.partition(".")[0]) if value is None else value
        if isinstance(source, InputError):
            raise source.with_traceback(None)
        return None if value is None else source

    def set(self, name: str, value: Matrix | InputError) -> None:
        self.spend(len(self.variables))
        for field in self.fields(name):
            del self.variables[f"{name}.{field}"]
        self.variables[name] = value

    def fields(self, struct: str) -> list[str]:
        prefix = f"{struct}."
        return [name.removeprefix(prefix) for name in self.variables if name.startswith(prefix)]

    def spend(self, cells: float) -> None:
        """Count work before it is done, so that runaway code is refused quickly."""
        self._work += cells
        if self._work > _MOST_WORK:
            raise CodeError("the calculation is too large")

    def combine(self, left: Matrix, operator: str, right: Matrix) -> Matrix:
        """Apply a binary operator. `*`, `/` and `^` are taken only where they mean the same as with a dot."""
        by_cell = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
        if not by_cell.get(operator, True):
            raise CodeError(f"{operator!r} is matrix algebra here, and only '.{operator}' works cell by cell")
        try:
            shape = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise CodeError(f"{operator!r} is given {_size(left.shape)} and {_size(right.shape)} numbers") from None
        self.spend(prod(shape))
        if operator.endswith("/") and not right.all():
            raise CodeError("it divides by zero")
        return _real(operator, _OPERATORS[operator[-1]], left, right)

    def call(self, function: str, arguments: list[Matrix]) -> Matrix:
        match function, arguments:
            case _, [argument] if function in _CELL_FUNCTIONS:
                self.spend(argument.size)
                return _real(function, _CELL_FUNCTIONS[function], argument)
            case "size", [matrix, dimension] if _whole(dimension) in (1, 2):
                return scalar(matrix.shape[_whole(dimension) - 1])
            case "zeros" | "ones", [rows, columns]:
                shape = max(_whole(rows), 0), max(_whole(columns), 0)
                self.spend(prod(shape) + sum(shape))
                return np.full(shape, float(function == "ones"))
        raise CodeError(f"{quoted(function)} cannot take these arguments")

    def range(self, first: Matrix, step: Matrix, last: Matrix) -> Matrix:
        start, stride, stop = _whole(first), _whole(step), _whole(last)
        count = max((stop - start) // stride + 1, 0) if stride else 0
        self.spend(count)
        return start + stride * np.arange(count, dtype=np.float64).reshape(1, count)

    def join(self, parts: list[Matrix], axis: int) -> Matrix:
        """Put matrices below each other (axis 0) or side by side (axis 1)."""
        if not (parts := [part for part in parts if part.size]):
            return np.empty((0, 0))
        if len({part.shape[1 - axis] for part in parts}) > 1:
            raise CodeError("the parts between the brackets do not make a rectangle")
        self.spend(sum(part.size for part in parts))
        return np.concatenate(parts, axis)

    def select(self, name: str, matrix: Matrix, rows: Matrix, columns: Matrix) -> Cells:
        self.spend((rows.size + 1) * (columns.size + 1))
        indices = rows, columns
        for index, count, noun in zip(indices, matrix.shape, ("row", "column"), strict=True):
            if (wrong := index[(index < 1) | (index > count) | (index != np.floor(index))]).size:
                raise CodeError(f"{quoted(name)} is {_size(matrix.shape)}, and has no {noun} {wrong[0]:g}")
        return np.ix_(*(index.ravel(order="F").astype(np.intp) - 1 for index in indices))


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=np.float64)


def fill(matrix: Matrix, cells: Cells, value: Matrix) -> None:
    """As in MATLAB, one number fills all the cells, and a row may fill a column."""
    shape = cells[0].size, cells[1].size
    if value.size == 1 or value.shape == shape:
        matrix[cells] = value
    elif 1 in shape and value.T.shape == shape:
        matrix[cells] = value.T
    else:
        raise CodeError(f"it puts {_size(value.shape)} numbers into {_size(shape)} cells")


def _real(name: str, function: Callable[..., Matrix], *arguments: Matrix) -> Matrix:
    try:
        with np.errstate(all="raise", under="ignore"):
            return function(*arguments)
    except FloatingPointError:
        raise CodeError(f"the result of {name!r} is too large, or is not a real number") from None


def _whole(value: Matrix) -> int:
    if value.size != 1 or not value.item().is_integer() or abs(value.item()) > 2**53:
        raise CodeError("a range or a size needs single whole numbers of at most 15 digits")
    return int(value.item())


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[0]} by {shape[1]}"
