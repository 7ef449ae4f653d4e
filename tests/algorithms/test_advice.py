"""A refusal recommends only what can run the scenario."""

import re
from random import Random

import pytest

import ddnd
from support.markets import battery, grid, load, site


@pytest.fixture(autouse=True)
def narrow_matrices(monkeypatch):
    """With a lower limit, a small mesh is too dense."""
    for module in "algorithm", "layout", "size":
        monkeypatch.setattr(f"ddnd._algorithms.interior.{module}.WIDEST_MATRIX", 30)


def mesh(bodies, share, seed=0):
    random = Random(seed)
    pairs = [(a, b) for b in range(bodies) for a in range(b) if a == b - 1 or random.random() < share]
    return {
        "version": 2,
        "bodies": {f"b{n}": {"participants": {"it": load(1) if n else grid(10)}} for n in range(bodies)},
        "lines": {f"{a}-{b}": {"carrier": "power", "from": f"b{a}", "to": f"b{b}", "reactance": 0.1} for a, b in pairs},
    }


def refusal(scenario, algorithm, **options):
    with pytest.raises(ddnd.InputError) as caught:
        ddnd.run(scenario, algorithm=algorithm, transport="memory", **options)
    return str(caught.value)


def test_a_dense_mesh_with_reactances_is_sent_to_the_central_solver():
    dense = mesh(24, 0.5)
    for algorithm, other in ("interior", "nodal"), ("nodal", "interior"):
        text = refusal(dense, algorithm)
        assert ("`ddnd solve`" in text, other in text, "horizon" in text) == (True, False, False)
    assert "nodal" not in refusal(dense, "interior", timing="lockstep")
    assert ddnd.solve(dense).status == "converged"


def test_interior_is_recommended_for_a_sparse_mesh_and_runs_it():
    sparse = mesh(24, 0.01)
    assert "--algorithm interior can" in refusal(sparse, "nodal")
    assert ddnd.run(sparse, algorithm="interior", transport="memory").status == "converged"


def test_the_recommended_horizon_fits():
    long = site(40, utility=grid(1), store=battery(), town=load(5))
    assert "shorter `horizon`" in refusal(long, "nodal")
    horizon = int(re.search(r"`horizon` to (\d+)", refusal(long, "interior"))[1])
    assert ddnd.run(long | {"horizon": horizon}, algorithm="interior", transport="memory").status == "converged"
