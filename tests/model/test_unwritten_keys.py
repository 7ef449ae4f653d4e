"""An error speaks of the keys that the user wrote, and its fix works."""

import re

import pytest

import ddnd
from support.markets import site

PV = {"kind": "renewable", "carrier": "power", "max": 5}
STORE = {"kind": "storage", "carrier": "power", "charge_max": 1, "discharge_max": 1}
GRID = {"kind": "grid", "carrier": "power", "buy_max": 5, "sell_max": 5, "buy_price": -1}


def refusal(document, folder=None):
    with pytest.raises(ddnd.InputError) as caught:
        ddnd.build(document, folder)
    return str(caught.value)


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (lambda value: PV | {"max": value}, "max"),
        (lambda value: {"kind": "gas", "max": value}, "max"),
        (lambda value: {"kind": "converter", "input": "gas", "outputs": {"heat": 1}, "max": value}, "max"),
        (lambda value: {"kind": "load", "power": {"max": value}}, "max"),
        (lambda value: STORE | {"soc": value}, "soc"),
        (lambda value: STORE | {"soc": 0, "soc_max": value}, "soc_max"),
        (lambda value: PV | {"kind": "fuel", "a": value}, "a"),
    ],
)
def test_a_negative_value_is_not_blamed_on_another_key(make, key):
    message = refusal(site(device=make(-0.004)))
    assert set(re.findall("`(.*?)`", message)) == {key}
    assert message.endswith("0 or more.")
    ddnd.build(site(device=make(0)))


def test_the_same_holds_in_a_profile_and_in_a_set(tmp_path):
    (tmp_path / "sun.csv").write_text("time,sun\n00:00,0\n01:00,-0.004\n")
    sun = {"max": {"file": "sun.csv", "column": "sun"}}
    event = {"period": 1, "do": "set", "agent": "A/pv", "values": sun}
    for document in site(2, pv=PV | sun), site(2, pv=PV, events=[event]):
        wanted = "max: in period 1 (counted from 0), `max` is -0.004. Make every value 0 or more."
        assert refusal(document, tmp_path).endswith(wanted)


def test_a_limit_that_was_written_is_named():
    assert "`min` (0) is above `max` (-1)" in refusal(site(pv=PV | {"min": 0, "max": -1}))


def test_a_negative_tariff_asks_for_a_price_to_sell_at():
    assert "`buy_price` is -1 and selling earns 0" in refusal(site(utility=GRID))
    ddnd.build(site(utility=GRID | {"sell_price": -1}))


@pytest.mark.parametrize(
    ("keys", "most", "fix"), [({"advance": 3}, 5, ("horizon", 3)), ({}, [1, 2], ("periods", 2))], ids=str
)
def test_a_missing_key_at_the_top_is_given_with_its_value(keys, most, fix):
    document = keys | {"bodies": {"A": {"participants": {"pv": PV | {"max": most}}}}}
    assert "Add `{}: {}`".format(*fix) in refusal(document)
    ddnd.build(document | dict([fix]))
