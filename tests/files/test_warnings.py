"""Warnings about input, in Python and on the command line."""

import warnings

import pytest

import ddnd
from ddnd._files.scenario_file import load_scenario, parse_scenario, shipped
from ddnd._model.errors import InputWarning
from support.command import command
from support.files import ROOT

ENDLESS = ROOT / "tests" / "inputs" / "endless-battery.yaml"
STORE = {"kind": "storage", "carrier": "power", "charge_max": 5, "discharge_max": 5}


def town(stores, periods=2, events=()):
    devices = {"plant": {"kind": "fuel", "carrier": "power", "max": 9}, **stores}
    return {"periods": periods, "bodies": {"a": {"participants": devices}}, "events": list(events)}


def warnings_of(function, *arguments, **keys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **keys)
    return [str(warning.message) for warning in caught if warning.category is InputWarning]


def test_a_store_without_soc_keeps_its_result_and_warns_each_command_once():
    for _ in range(2):
        done = command("solve", ENDLESS, "--json")
        assert done.status == 0
        assert done.err.startswith("warning: the store campus/battery has no `soc`")
        assert done.err.count("warning") == 1
        supplied = [period["injections"]["campus/battery"]["power"] for period in done.json["periods"]]
        assert supplied == pytest.approx([50] * 24)


@pytest.mark.parametrize("function", [ddnd.load, ddnd.solve])
def test_a_warning_points_at_the_users_call(function):
    with pytest.warns(UserWarning, match="campus/battery") as caught:
        function(ENDLESS)
    assert [warning.filename for warning in caught] == [__file__]


def test_one_warning_names_the_first_few_stores():
    (message,) = warnings_of(ddnd.build, town({f"s{number}": STORE for number in range(9)}))
    assert message.startswith("the stores a/s0, a/s1, a/s2, a/s3, a/s4, … have no `soc`")


def test_stores_that_an_event_adds_or_changes_are_named():
    events = [
        {"round": 1, "do": "join", "agent": "a/new", "device": STORE},
        {"round": 2, "do": "set", "agent": "a/old", "values": {"discharge_max": [0, 1]}},
    ]
    (message,) = warnings_of(ddnd.build, town({"old": STORE | {"discharge_max": 0}}, events=events))
    assert "a/new, a/old have" in message


@pytest.mark.parametrize(("keys", "periods"), [({}, 1), ({"soc": 0}, 2), ({"discharge_max": [0, 0]}, 2)])
def test_other_stores_get_no_warning(keys, periods):
    assert warnings_of(ddnd.build, town({"store": STORE | keys}, periods)) == []


def test_a_scenario_can_be_read_again_without_its_warnings():
    assert warnings_of(load_scenario, ENDLESS, warn=False) == []
    assert warnings_of(parse_scenario, town({"store": STORE}), warn=False) == []


@pytest.mark.parametrize("name", shipped())
def test_no_shipped_scenario_warns(name):
    assert warnings_of(ddnd.load, name) == []
