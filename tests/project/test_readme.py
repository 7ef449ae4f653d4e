"""The README's commands do what it says, and the manual's links lead somewhere."""

import re
import shlex

import pytest
import yaml

import ddnd
from support.brokers import eavesdrop, wait_for
from support.command import ROOT, background, command

README = (ROOT / "README.md").read_text(encoding="utf-8")


def section(title):
    return README.partition(f"## {title}\n")[2].partition("\n## ")[0]


@pytest.mark.slow
def test_watch_a_price_cut_a_link_and_see_it_recover(tmp_path, mosquitto):
    steps = re.findall(r'^\$ (.*)\n\{"price":([\d.]+)…', section("Watch a price, cut a link, see it recover"), re.M)
    assert len(steps) == 4
    topic = shlex.split(steps[0][0], comments=True)[-1]
    live = ["run", "five-bodies", "--live", "--pace", "1e6", "--broker", mosquitto.url]
    with eavesdrop(mosquitto.port, topic, "ddnd/+/events") as client, background(tmp_path, *live):
        for count, (typed, price) in enumerate(steps, 1):
            program, *words = shlex.split(typed, comments=True)
            if program == "ddnd":
                assert command(*words, "--broker", mosquitto.url).status == 0
            wait_for(
                lambda count=count: len(client.events("converged")) == count, f"the market to settle after {typed}"
            )
            assert str(client.latest[topic]["price"]).startswith(price)


@pytest.mark.slow
def test_more_to_try(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"^ddnd (.*)", section("More to try"), re.M)
    assert lines
    for line in lines:
        done = command(*shlex.split(line, comments=True))
        assert done.status == 0, done.err
    assert list(tmp_path.glob("day/**/*.html"))


def test_the_plan_in_the_manual_does_what_it_says():
    page = (ROOT / "docs" / "reference" / "scenarios.md").read_text(encoding="utf-8").partition("## Plans")[2]
    scenario = ddnd.build(yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1]))
    result = ddnd.solve(scenario)
    assert f"a cost of {result.cost * scenario.period_hours:.2f} EUR" in page
    assert (result.injections()[:, result.agents.index("workshop/battery")] > 0).tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *(ROOT / "tests").glob("*.md")],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
