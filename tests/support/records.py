"""Small runs, recorded."""

from dataclasses import replace

from ddnd._files.scenario_file import parse_scenario
from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.run import launch
from ddnd._hosting.settings import Settings
from ddnd._records.recorder import Recorder
from support.markets import fuel, line, load, market

IN_MEMORY = Settings(transport="memory")


def two_towns(*events):
    """At a uniform price of 20, A makes 50 and sends 20 to B. Apart, their prices are 16 and 24."""
    towns = {"A": {"g": fuel(a=0.1, b=10), "l": load(30)}, "B": {"g": fuel(a=0.1, b=14), "l": load(50)}}
    return parse_scenario(market(line("A", "B"), **towns).as_json() | {"events": list(events)})


def record(folder, scenario, **options):
    settings = replace(IN_MEMORY, **options)
    return run_blocking(launch(scenario, settings, [Recorder(folder, scenario, settings)]))
