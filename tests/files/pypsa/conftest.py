"""The networks that these tests share."""

import pytest


@pytest.fixture(scope="module")
def networks():
    """PyPSA takes seconds to import, so that waits until a test needs it."""
    from support import pypsa_networks

    return pypsa_networks


@pytest.fixture
def town(networks):
    """Its wind is free. In the second hour gas supplies 30 more, which costs 1500."""
    network = networks.network_of(2, town="AC", coast="AC")
    network.add("Generator", "wind", bus="coast", p_nom=100, p_max_pu=[0.8, 0.2])
    network.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=50)
    network.add("Load", "town", bus="town", p_set=50)
    network.add("Line", "cable", bus0="coast", bus1="town", x=0.1, s_nom=70)
    return network
