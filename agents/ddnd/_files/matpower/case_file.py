"""The tables of a MATPOWER case file, once its assignments have been applied in order.

An assignment that cannot be evaluated leaves its error in the variable, so it matters only if a needed table depends
on it. Any other statement that is not known to be harmless is refused at once.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import nan
from pathlib import Path

import numpy as np

from ddnd._files.matpower.constants import INDEX_FUNCTIONS
from ddnd._files.matpower.expressions import NAME, evaluate, evaluate_indices
from ddnd._files.matpower.rows import CaseRow
from ddnd._files.matpower.statements import count_lines, read_statements, split_rows
from ddnd._files.matpower.workspace import STEP, CodeError, Matrix, Workspace, fill, scalar
from ddnd._model.errors import InputError, quoted

_HEADING = re.compile(r"function\b[\s\[]*(\w*)")
_HARMLESS = re.compile(r"(?s)end|endfunction|clc|(disp|fprintf|warning)\s*\(.*")
_EQUALS = re.compile(r"=(?<![=<>~!]=)(?!=)")
_RESERVED = re.compile(r"(if|for|parfor|while|switch|try|[Ii]nf|NaN|nan)\b")
_TARGET = re.compile(rf"(?s)(?P<name>{NAME})\s*(?P<part>[-+*/^.({{].*)?")
_SIDE_EFFECT = re.compile(rf"\b(eval|evalc|evalin|assignin)\b|{_EQUALS.pattern}|\+\+|--")
"""What lets an expression change variables."""
_FLAT_TABLE = re.compile(r"\[[^\[\]]*\]")
_NUMBER_CHARACTERS = re.compile(r"[-+.,0-9\sdefina]*")
_EMPTY_CELL = re.compile(r",\s*,")


class CaseFile:
    def __init__(self, path: Path) -> None:
        if path.suffix.lower() == ".mat":
            raise InputError(f"{path}: this is a binary file. In MATLAB or Octave, write a .m file with savecase.")
        self.path = path
        self._workspace = Workspace()
        self._struct = "mpc"
        self._lines: dict[str, list[int]] = {}
        """For each variable, the line on which each of its rows is written."""
        for line, statement in read_statements(path):
            heading = _HEADING.match(statement)
            if statement == "return" or (heading and self._workspace.variables):
                break  # A function below the case has no effect, since calls to it are refused.
            if heading:
                self._struct = heading[1] if "=" in statement else self._struct
                continue
            with self._located(line, statement):
                self._apply(line, statement)
                # Too much work stops the reading, even if it was for a variable that no table needs.
                self._workspace.spend(STEP)

    def table(self, field: str) -> list[CaseRow] | None:
        """A table with all its columns, if the case has it. A number is a table of one cell."""
        name = field if self._is_format_1() else f"{self._struct}.{field}"
        if (matrix := self._workspace.get(name)) is None:
            return None
        rows = zip(self._lines[name], matrix.tolist(), strict=True)
        return [CaseRow(self.path, line, field, position, cells) for position, (line, cells) in enumerate(rows, 1)]

    def fields(self) -> list[str]:
        """The names of all that the case holds, whether or not it could be evaluated."""
        if self._is_format_1():
            tables = "baseMVA", "bus", "gen", "branch", "areas", "gencost"
            return [name for name in tables if name in self._workspace.variables]
        return self._workspace.fields(self._struct)

    def _is_format_1(self) -> bool:
        """Format 1 returns its tables one by one, and format 2 as the fields of a struct."""
        variables = self._workspace.variables
        has_struct = self._workspace.fields(self._struct) or isinstance(variables.get(self._struct), InputError)
        return "bus" in variables and not has_struct

    def _apply(self, line: int, statement: str) -> None:
        if statement.removesuffix("()") == "define_constants":
            for function, constants in INDEX_FUNCTIONS.items():
                self._define_constants(line, list(constants), function)
        elif not _HARMLESS.fullmatch(statement) or _SIDE_EFFECT.search(statement):
            self._assign(line, statement)

    def _assign(self, line: int, statement: str) -> None:
        target, *values = _EQUALS.split(statement, maxsplit=1)
        if not values or _RESERVED.match(target) or target.count("(") != target.count(")"):
            raise CodeError("it is not a plain assignment")
        code = values[0].lstrip()
        if target.startswith("[") and (function := code.removesuffix("()")) in INDEX_FUNCTIONS:
            self._define_constants(line, target.strip().strip("[]").replace(",", " ").split(), function)
            return
        single = _TARGET.fullmatch(target.rstrip())
        if not single and not target.startswith("["):
            raise CodeError("it is not a plain assignment")
        try:
            with self._located(line, statement):
                if not single:
                    raise CodeError(f"only {', '.join(INDEX_FUNCTIONS)} may give several results")
                if single["part"]:
                    self._assign_cells(single["name"], single["part"], code)
                else:
                    self._assign_whole(line + count_lines(statement[: -len(code)]), single["name"], code)
        except InputError as error:
            if _SIDE_EFFECT.search(code):
                raise
            for name in [single["name"]] if single else re.findall(NAME, target):
                self._workspace.set(name, error)

    def _define_constants(self, line: int, names: list[str], function: str) -> None:
        numbers = INDEX_FUNCTIONS[function].values()
        if len(names) > len(numbers) or not all(name == "~" or name.isidentifier() for name in names):
            raise CodeError(f"{function} needs a list of at most {len(numbers)} plain names")
        for name, number in zip(names, numbers, strict=False):
            self._set(name, scalar(number), [line])

    def _assign_cells(self, name: str, indices: str, code: str) -> None:
        if (matrix := self._workspace.get(name)) is None:
            raise CodeError(f"{quoted(name)} is not defined as a number or a table above this line")
        fill(matrix, evaluate_indices(name, matrix, indices, self._workspace), evaluate(code, self._workspace))

    def _assign_whole(self, line: int, name: str, code: str) -> None:
        if _FLAT_TABLE.fullmatch(code):
            self._set(name, *self._read_table(line, name.rpartition(".")[2], code))
            return
        matrix = evaluate("[]" if code in ("struct", "struct()") else code, self._workspace)
        self._workspace.spend(matrix.size + STEP * len(matrix))
        # A copy, so that a later change to some cells does not reach the variable that they came from.
        self._set(name, matrix.copy(), [line] * len(matrix))

    def _set(self, name: str, matrix: Matrix, lines: list[int]) -> None:
        self._workspace.set(name, matrix)
        self._lines[name] = lines

    def _read_table(self, first_line: int, table: str, code: str) -> tuple[Matrix, list[int]]:
        """A table that is written out, and its rows' lines. Rows of plain numbers skip the parser, for speed."""
        rows: list[list[float]] = []
        lines: list[int] = []
        for line, text in split_rows(first_line, code):
            if cells := _plain_numbers(text):
                rows.append(cells)
                lines.append(line)
                continue
            with self._located(line, text):
                matrix = evaluate(f"[{text}]", self._workspace)
                self._workspace.spend(STEP * len(matrix) + matrix.size)
            rows += matrix.tolist()
            lines += [line] * len(matrix)
        widths = Counter(map(len, rows))
        if len(widths) > 1 and table == "gencost":  # A cost's row says how long it is, so people leave out the padding.
            widest = max(widths)
            self._workspace.spend(widest * len(rows))
            rows = [cells + [nan] * (widest - len(cells)) for cells in rows]
        elif len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            index = next(index for index, cells in enumerate(rows) if len(cells) != usual)
            row = CaseRow(self.path, lines[index], table, index + 1, rows[index])
            raise row.error(f"the row has {len(row.cells)} columns, and others {usual}. Make them all alike.")
        return np.array(rows) if rows else np.empty((0, 0)), lines

    @contextmanager
    def _located(self, line: int, code: str) -> Iterator[None]:
        """Turn the reason why code cannot be evaluated into a whole message."""
        try:
            yield
        except CodeError as reason:
            raise InputError(
                f"{self.path}, line {line}: the code {quoted(' '.join(code[:1000].split()))} could change the tables, "
                f"and cannot be evaluated: {reason}. The importer does only plain arithmetic. Correct the code, or in "
                "MATLAB or Octave write plain tables with savecase('plain.m', loadcase('CASE')), and import that file."
            ) from None


def _plain_numbers(row: str) -> list[float] | None:
    row = row.lower()
    # Python's `float` reads more than MATLAB does, such as `1_000`.
    if _NUMBER_CHARACTERS.fullmatch(row) and not _EMPTY_CELL.search(row):
        with suppress(ValueError):
            return list(map(float, row.replace("d", "e").replace(",", " ").split()))
    return None
