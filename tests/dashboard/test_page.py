"""The page in headless Chromium, on real runs."""

import json
from contextlib import contextmanager

import pytest
import yaml

from support.brokers import eavesdrop, wait_for
from support.dashboards import chromium, cut_off_eb4_and_heal, dashboard, ddnd, opened

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"
SMALL = {
    "version": 1,
    "name": "<i>run",
    "bodies": {
        "town": {
            "participants": {
                "plant": {"kind": "fuel", "carrier": "power", "max": 500, "a": 0.05, "b": 10},
                "homes": {"kind": "load", "power": {"must_run": 100}},
            }
        },
        MARKUP: {
            "participants": {
                MARKUP: {"kind": "fuel", "carrier": "power", "max": 500, "a": 0.05, "b": 10},
                "mill": {"kind": "load", "power": {"must_run": 20}},
            }
        },
    },
    "lines": {"<b>": {"carrier": "power", "from": "town", "to": MARKUP, "cost": 0.01, "capacity": 200}},
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def small_run(browser, mosquitto, tmp_path):
    @contextmanager
    def start(*flags, **page_options):
        (file := tmp_path / "small.yaml").write_text(yaml.safe_dump(SMALL))
        with (
            ddnd("run", file, "--live", "--broker", mosquitto.url),
            dashboard(mosquitto.url, *flags) as client,
            opened(browser, client.url, **page_options) as page,
        ):
            yield page

    return start


def press(page, name, key="Enter"):
    page.get_by_role("button", name=name).press(key)


def see_price(page, text):
    """Each plant's marginal cost is 10 + 0.1·output."""
    page.locator(".status.converged").wait_for()
    page.locator("figure.power b").get_by_text(text, exact=True).wait_for()


def test_cutting_off_a_body_and_healing_it(browser, mosquitto):
    with (
        ddnd("run", "five-bodies", "--live", "--pace", 1000, "--broker", mosquitto.url),
        dashboard(mosquitto.url, "--run", "five-bodies") as client,
        opened(browser, client.url) as page,
    ):
        cut_off_eb4_and_heal(page)


def test_every_fault_by_keyboard_and_its_undo(small_run):
    with small_run() as page:
        see_price(page, "16.00")
        press(page, "Line <b>, ok")
        page.keyboard.press("Enter")  # the card opens with its first action in focus
        page.locator(".map .line.tripped").wait_for()
        see_price(page, "12.00 to 20.00")
        press(page, "Undo trip")

        press(page, "Link ")
        page.get_by_label("Loss, %").fill("25")
        page.keyboard.press("Enter")
        page.locator(".map .link.lossy").wait_for()
        page.locator(".faults").get_by_text("25 % lost").wait_for()
        press(page, "Undo degrade")
        page.locator(".map .link.ok").wait_for()

        page.keyboard.press("/")
        page.keyboard.type("Town\n")
        press(page, "Agent town/plant, ok", " ")
        press(page, "Kill")
        page.locator(".map .node.dead").wait_for()
        see_price(page, "22.00")
        press(page, "Undo kill")

        press(page, "Agent town/homes")
        page.get_by_label("Power, must run").fill("180")
        page.keyboard.press("Enter")
        see_price(page, "20.00")
        page.get_by_role("row", name="homes").get_by_text("180.0").wait_for()
        press(page, "Undo set")
        see_price(page, "16.00")
        page.locator(".faults .empty").wait_for()

        page.keyboard.press("Escape")
        page.locator("[aria-label^='Body town']:focus").wait_for()


def test_pause_step_and_pace_go_over_control(small_run, mosquitto):
    with small_run() as page, eavesdrop(mosquitto.port, "ddnd/+/control") as control:
        page.get_by_role("button", name="Pause").click()
        page.get_by_role("button", name="Resume").wait_for()
        paused_at = int(page.locator("#round").inner_text().replace(",", ""))
        page.keyboard.press("s")
        page.locator("#round").get_by_text(f"{paused_at + 1:,}", exact=True).wait_for()
        page.get_by_label("Pace").select_option("20")
        page.get_by_role("button", name="Resume").click()
        page.get_by_role("button", name="Pause").wait_for()
        wait_for(lambda: len(control.messages) == 4, "four commands")
        assert [command["do"] for _, command in control.messages] == ["pause", "step", "pace", "resume"]
        assert page.get_by_label("Pace").input_value() == "20"


def test_names_stay_text_on_a_read_only_phone(small_run, mosquitto):
    with small_run("--read-only", viewport={"width": 360, "height": 740}) as page:
        page.get_by_role("button", name=f"Body {MARKUP}").click()
        with eavesdrop(mosquitto.port, "unused") as outsider:
            kill = {"do": "kill", "agent": f"{MARKUP}/{MARKUP}"}
            outsider.publish("ddnd/%3Ci%3Erun/control", json.dumps(kill))
        for panel in ".faults", ".log":
            page.locator(panel).get_by_text(f"Killed {MARKUP}/{MARKUP}").wait_for()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.get_by_role("button", name=f"Agent {MARKUP}/{MARKUP}, dead").click()
        page.get_by_role("dialog").get_by_text("read-only").wait_for()
        assert page.locator("h1 span").inner_text() == "<i>run"
        assert page.locator("img").count() == 1  # the logo
        for name in "Revive", "Undo", "Pause":
            assert page.get_by_role("button", name=name, include_hidden=True).count() == 0
