"""Names from another format, which the draft makes valid and unique."""

import pytest

import ddnd
from ddnd._files.scenario_draft import Bus, Output, ScenarioDraft
from support.markets import load


@pytest.mark.timeout(20)
@pytest.mark.parametrize("name", ["x" * 170, "x" * 500, "", " / ", "router", "kind", "power via link", "é" * 200])
def test_many_equal_names_become_different_ones(name):
    draft = ScenarioDraft()
    carrier = draft.carrier(name)
    buses = [Bus(draft.add_body(name, "bus"), carrier) for _ in range(12)]
    for bus in buses:
        draft.add_device(buses[0].body, name, "storage unit", load(0))
        draft.add_link(name, "process", bus, [Output(other, 0.1) for other in buses], min=0.0, max=1.0)
    scenario = ddnd.build(draft.finish())
    assert (len(scenario.bodies), len(scenario.lines)) == (24, 12 * 13)
    assert sum(device.kind == "load" for device in scenario.devices().values()) == 12
