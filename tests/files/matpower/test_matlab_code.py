"""The arithmetic in MATPOWER case files, which must mean what it does in MATLAB or be refused."""

import re
from math import inf, pi, sqrt

import pytest

from ddnd._files.matpower.case_file import CaseFile
from ddnd._model.errors import InputError

START = "function mpc = sums\nmpc.bus = [1 2 3; 4 5 6]; x = 2;\n"


@pytest.fixture
def table(tmp_path):
    def table(code):
        path = tmp_path / "sums.m"
        path.write_text(START + code)
        return [row.cells for row in CaseFile(path).table("bus")]

    return table


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 + 2 * 3", 7),
        ("(1 + 2) * 3", 9),
        ("8 - 2 - 1", 5),
        ("8 / 2 / 2", 2),
        ("8 / -2 * 2", -8),
        ("1 -2", -1),
        ("-2^2", -4),
        ("2^3^2", 64),
        ("2^-1 * 4", 2),
        ("- -+3", 3),
        ("1./4 + 2.^3 + 2.*.5", 9.25),
        ("1.5D1 + 1e+1", 25),
        ("135/sqrt(3)", 135 / sqrt(3)),
        ("sin(acos(0.8))", 0.6),
        ("atan(1) + abs(-1) + log(exp(2))", pi / 4 + 3),
        ("cos(pi)", -1),
        ("-Inf / 1000", -inf),
        ("mpc.bus (end, end - 1) * x", 10),
        ("size(mpc.bus, 2)", 3),
    ],
)
def test_an_expression_has_its_value_in_matlab(table, expression, value):
    assert table(f"mpc.bus = {expression};") == [[pytest.approx(value)]]


@pytest.mark.parametrize(
    ("row", "cells"),
    [
        ("1 -2", [1, -2]),
        ("1 - 2", [-1]),
        ("1-2", [-1]),
        ("1- 2", [-1]),
        ("x +2 + 3", [2, 5]),
        ("x, - 2", [2, -2]),
        ("x ...\n-2", [2, -2]),
        ("(1 -2) -3", [-1, -3]),
        ("x (3)", [2, 3]),
        ("sqrt(13 -4) 6 /x 3 * -x", [3, 3, -6]),
        ("x^2 -x ^ 2", [4, -4]),
        ("1:x+1 7:-3:1 2:1", [1, 2, 3, 7, 4, 1]),
        ("[1 -2] * 2 zeros(1, 2) ones(1, 1)", [2, -4, 0, 0, 1]),
    ],
)
def test_white_space_in_brackets_separates_cells_as_in_matlab(table, row, cells):
    assert table(f"mpc.bus = [{row}];") == [cells]


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        ("mpc.bus(:, [1, 3]) = mpc.bus(:, [3 1]) * x", [[6, 2, 2], [12, 5, 8]]),
        ("mpc.bus(2:end, 1:2) = 0", [[1, 2, 3], [0, 0, 6]]),
        ("mpc.bus(:, 2) = [8 9]", [[1, 8, 3], [4, 9, 6]]),
        ("mpc.bus(:, 1) = mpc.bus(:, 2) .* mpc.bus(:, 3) + [1 2]'", [[7, 2, 3], [32, 5, 6]]),
        ("mpc.bus = mpc.bus .^ 2 ./ [1; 2]", [[1, 4, 9], [8, 12.5, 18]]),
        ("mpc.bus = [mpc.bus; 7 8 9]", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("mpc.bus(1, 1) = x; x = x * 5; mpc.bus(2, 1) = x + mpc.bus(1, 1)", [[2, 2, 3], [12, 5, 6]]),
        ("old = mpc.bus; mpc.bus(:, :) = 0; mpc.bus(1, :) = old(2, :)", [[4, 5, 6], [0, 0, 0]]),
        ("bus = 2; mpc.bus(bus, 3) = 0", [[1, 2, 3], [4, 5, 0]]),
        ("mpc.bus = zeros(0, 13)", []),
        ("x = unknown(1); y = x; x = 7; mpc.bus = x", [[7]]),
        ("mpc.bus = 1; return; mpc.bus = 2", [[1]]),
        ("mpc.bus = 1;\nfunction mpc = helper\nmpc.bus = 2", [[1]]),
        ("define_constants; mpc.bus = [PD BASE_KV ANGMIN PF PMIN APF MU_PMAX COST]", [[3, 10, 12, 14, 10, 21, 22, 5]]),
        ("[a, ~, PD, d, e] = idx_bus; mpc.bus = [a PD d e]", [[1, 3, 4, 1]]),
        ("[a b c d e f g h i j k l] = idx_brch(); mpc.bus = [k l]", [[11, 14]]),
    ],
)
def test_statements_apply_in_order(table, code, rows):
    assert table(code) == rows


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("mpc.bus(:, PD) = 1", "'PD' is not defined"),
        ("mpc.bus = y; y = 1", "'y' is not defined"),
        ("y(1, 1) = 1; mpc.bus = y", "'y' is not defined"),
        ("mpc.bus = rand(2, 3)", "'rand' is neither a table nor a known function"),
        ("mpc.bus = sqrt(1, 2)", "'sqrt' cannot take these arguments"),
        ("mpc.bus = 1 / (x - 2)", "divides by zero"),
        ("mpc.bus = 9^9^9^9", "too large"),
        ("mpc.bus = sqrt(-1)", "not a real number"),
        ("mpc.bus = (-8)^(1/3)", "not a real number"),
        ("mpc.bus = Inf - Inf", "not a real number"),
        ("mpc.bus = 2^-1^2", "ambiguous"),
        ("mpc.bus = mpc.bus * mpc.bus'", "matrix algebra"),
        ("mpc.bus = 1 / mpc.bus", "matrix algebra"),
        ("mpc.bus = mpc.bus ^ 2", "matrix algebra"),
        ("mpc.bus = mpc.bus + [1 2]", "is given 2 by 3 and 1 by 2 numbers"),
        ("mpc.bus(:, 1:2) = [1 2]", "puts 1 by 2 numbers into 2 by 2 cells"),
        ("mpc.bus = [[1 2]; 3]", "rectangle"),
        ("mpc.bus(3, 1) = 1", "has no row 3"),
        ("mpc.bus(1, 0) = 1", "has no column 0"),
        ("mpc.bus = mpc.bus(1.5, 1)", "has no row 1.5"),
        ("mpc.bus = mpc.bus(NaN, 1)", "has no row nan"),
        ("mpc.bus(3) = 1", "needs two indices"),
        ("mpc.bus = 0:0.1:1", "whole numbers"),
        ("mpc.bus = 1:Inf", "whole numbers"),
        ("mpc.bus = [2x]", "cannot have 'x'"),
        ("mpc.bus = [1.2.3]", "cannot have '.3'"),
        ("mpc.bus = [x 'a']", "cannot have"),
        ("mpc.bus = --x", "cannot have '--'"),
        ("mpc.bus = 1 +", "incomplete"),
        ("mpc.bus =", "incomplete"),
        ("[a b c d e f g h] = idx_cost", "at most 7 plain names"),
        ("mpc.bus = " + "(" * 5000 + "1" + ")" * 5000, "nested more than"),
        ("mpc.bus = " + "[" * 5000 + "1" + "]" * 5000, "nested more than"),
        ("unused = 1:1e12", "the calculation is too large"),
        ("mpc.bus = zeros(1e9, 0)", "the calculation is too large"),
        ("mpc.bus = (1:1e6)'", "the calculation is too large"),
        ("mpc.bus = (1:1e5)' + (1:1e5)", "the calculation is too large"),
        ("mpc.bus(ones(1, 1e5), ones(1, 1e5)) = 1", "the calculation is too large"),
        ("x = [x x]; " * 60, "the calculation is too large"),
    ],
    ids=lambda value: value[:32],
)
def test_code_that_cannot_be_evaluated_is_refused_with_its_line_and_reason(table, code, reason):
    with pytest.raises(InputError, match=rf"sums\.m, line 3: the code .*{re.escape(reason)}"):
        table(code)


def test_an_error_names_the_line_where_the_value_was_lost(table):
    with pytest.raises(InputError, match=r"line 3: the code 'x = factor\(1\)'"):
        table("x = factor(1);\ny = 2 * x;\nmpc.bus(1, 1) = y;\nmpc.bus(2, 2) = 0;")
