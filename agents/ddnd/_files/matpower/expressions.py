"""MATLAB's plain arithmetic, evaluated while it is parsed. Anything else raises `CodeError`.

From the loosest binding to the tightest: `:`, then `+ -`, then `* /`, then a sign, then `^` and the transpose.
"""

import re
from dataclasses import dataclass, replace
from math import pi

from ddnd._files.matpower.workspace import FUNCTIONS, STEP, Cells, CodeError, Matrix, Workspace, scalar
from ddnd._model import limits
from ddnd._model.errors import quoted

NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
# In `2.^x` the dot belongs to the operator.
_NUMBER = r"(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?|(?i:inf|nan)\b"
# `++` and `--` are single symbols that no rule accepts, since MATLAB and Octave read them differently.
_SYMBOL = r"\.[*/^']|\+\+|--|."
_TOKEN = re.compile(rf"(?s)(?P<space>[^\S\n]*)(?P<text>(?P<number>{_NUMBER})|(?P<name>{NAME})|{_SYMBOL}|\Z)")
_SIGNS = "+", "-"
_POWERS = "^", ".^"


def evaluate(code: str, workspace: Workspace) -> Matrix:
    parser = _Parser(code, workspace)
    value = parser.expression(_Context())
    parser.expect("")
    return value


def evaluate_indices(name: str, matrix: Matrix, code: str, workspace: Workspace) -> Cells:
    """The cells of a variable that code such as `(:, [3 4])` picks."""
    parser = _Parser(code, workspace)
    cells = parser.indices(name, matrix, _Context())
    parser.expect("")
    return cells


@dataclass(frozen=True, slots=True)
class _Context:
    depth: int = 0
    in_brackets: bool = False
    """Directly within square brackets, white space may separate values."""
    end: int | None = None
    """What `end` stands for within an index."""

    def nested(self, in_brackets: bool = False) -> "_Context":
        if self.depth >= limits.NESTING:
            raise CodeError(f"its brackets are nested more than {limits.NESTING} deep")
        return _Context(self.depth + 1, in_brackets, self.end)


class _Parser:
    def __init__(self, code: str, workspace: Workspace) -> None:
        self._code = code
        self._workspace = workspace
        self._tokens = _TOKEN.finditer(code)
        self._next = next(self._tokens)

    def expression(self, context: _Context) -> Matrix:
        first = self._sum(context)
        if not self._accept(":"):
            return first
        second = self._sum(context)
        step, last = (second, self._sum(context)) if self._accept(":") else (scalar(1), second)
        return self._workspace.range(first, step, last)

    def indices(self, name: str, matrix: Matrix, context: _Context) -> Cells:
        self.expect("(")
        indices = []
        for count in matrix.shape:
            if self._accept(":"):
                indices.append(self._workspace.range(scalar(1), scalar(1), scalar(count)))
            else:
                indices.append(self.expression(replace(context.nested(), end=count)))
            if len(indices) == 1 and not self._accept(","):
                raise CodeError(f"{quoted(name)} needs two indices, its rows and its columns")
        self.expect(")")
        return self._workspace.select(name, matrix, *indices)

    def expect(self, text: str) -> None:
        if self._next["text"] != text:
            raise self._unexpected()
        self._advance()

    def _sum(self, context: _Context) -> Matrix:
        value = self._product(context)
        while not self._starts_signed_value(context) and (operator := self._accept(*_SIGNS)):
            value = self._workspace.combine(value, operator, self._product(context))
        return value

    def _starts_signed_value(self, context: _Context) -> bool:
        """`[1 -2]` has two values, while `[1 - 2]` and `[1-2]` have one."""
        following = self._code[self._next.end() : self._next.end() + 1]
        return self._is_separated(context) and not following.isspace()

    def _product(self, context: _Context) -> Matrix:
        value = self._signed(context)
        while operator := self._accept("*", "/", ".*", "./"):
            value = self._workspace.combine(value, operator, self._signed(context))
        return value

    def _signed(self, context: _Context) -> Matrix:
        return self._negated(self._signs(), self._power(context))

    def _power(self, context: _Context) -> Matrix:
        value = self._operand(context)
        while True:
            if not self._next["space"] and self._accept("'", ".'"):
                value = value.T
            elif operator := self._accept(*_POWERS):
                signs = self._signs()
                value = self._workspace.combine(value, operator, self._negated(signs, self._operand(context)))
                if signs and self._next["text"] in _POWERS:
                    raise CodeError("a power such as a^-b^c is ambiguous without parentheses")
            else:
                return value

    def _signs(self) -> str:
        signs = ""
        while sign := self._accept(*_SIGNS):
            signs += sign
        return signs

    def _negated(self, signs: str, value: Matrix) -> Matrix:
        return self._workspace.combine(scalar(-1), "*", value) if signs.count("-") % 2 else value

    def _operand(self, context: _Context) -> Matrix:
        if self._next["number"]:
            return scalar(float(self._advance().lower().replace("d", "e")))
        if self._next["name"]:
            return self._named(self._advance(), context)
        if self._accept("["):
            return self._brackets(context.nested(in_brackets=True))
        self.expect("(")
        value = self.expression(context.nested())
        self.expect(")")
        return value

    def _named(self, name: str, context: _Context) -> Matrix:
        if name == "end" and context.end is not None:
            return scalar(context.end)
        value = self._workspace.get(name)
        if self._next["text"] == "(" and not self._is_separated(context):
            return self._call(name, context) if value is None else value[self.indices(name, value, context)]
        if value is not None:
            return value
        if name == "pi":
            return scalar(pi)
        raise CodeError(f"{quoted(name)} is not defined as a number or a table above this line")

    def _call(self, function: str, context: _Context) -> Matrix:
        if function not in FUNCTIONS:
            raise CodeError(f"{quoted(function)} is neither a table nor a known function")
        self.expect("(")
        arguments = [self.expression(context.nested())]
        while self._accept(","):
            arguments.append(self.expression(context.nested()))
        self.expect(")")
        return self._workspace.call(function, arguments)

    def _brackets(self, context: _Context) -> Matrix:
        rows: list[list[Matrix]] = [[]]
        while not self._accept("]"):
            if self._accept(";", "\n"):
                rows.append([])
                continue
            rows[-1].append(self.expression(context))
            if not (self._accept(",") or self._next["space"] or self._next["text"] in ("]", ";", "\n")):
                raise self._unexpected()
        return self._workspace.join([self._workspace.join(row, axis=1) for row in rows], axis=0)

    def _is_separated(self, context: _Context) -> bool:
        return context.in_brackets and bool(self._next["space"])

    def _accept(self, *texts: str) -> str | None:
        return self._advance() if self._next["text"] in texts else None

    def _advance(self) -> str:
        self._workspace.spend(STEP)
        text = self._next["text"]
        self._next = next(self._tokens, self._next)
        return text

    def _unexpected(self) -> CodeError:
        text = self._next["text"]
        return CodeError(f"plain arithmetic cannot have {quoted(text)} at that point" if text else "it is incomplete")
