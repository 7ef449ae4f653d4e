"""Imports point down only, and the algorithms are pure."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "agents" / "ddnd"
HEIGHTS = {"_model": 0, "_algorithms": 1, "_transport": 1, "_runtime": 2, "_studies": 3, "_importers": 3}
IMPURE = {"asyncio", "time", "socket", "os", "datetime", "paho", "secrets"}


def imports(layer):
    found = set()
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module)
    return found


@pytest.mark.parametrize("layer", HEIGHTS)
def test_a_layer_imports_only_those_below_it(layer):
    used = {name.split(".")[1] for name in imports(layer) if name.startswith("ddnd.")}
    assert used
    assert {other for other in used - {layer} if HEIGHTS.get(other, 9) >= HEIGHTS[layer]} == set()


def test_algorithms_do_no_io_and_read_no_clock():
    assert not {name.split(".")[0] for name in imports("_algorithms")} & IMPURE
