"""Scenarios from files and from plain data."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ddnd._files.scenario_file import dump_scenario, load_scenario, parse_scenario
from ddnd._model.errors import InputError, quoted
from ddnd._model.scenario import Scenario

ScenarioLike = Scenario | Mapping[str, Any] | str | PathLike[str]


def load(source: str | PathLike[str]) -> Scenario:
    """Read a YAML or JSON file, or a shipped scenario by its name."""
    return load_scenario(source)


def build(data: Mapping[str, Any], folder: str | PathLike[str] | None = None) -> Scenario:
    """Check plain data that is laid out as a scenario file is. CSV profiles are looked for in `folder`."""
    return parse_scenario(data, folder)


def save(scenario: Scenario, path: str | PathLike[str]) -> None:
    """Write YAML that loads as an equal scenario, replacing the file. Profiles are written out as lists."""
    Path(path).write_bytes(dump_scenario(scenario).encode())


def as_scenario(source: ScenarioLike, faults: Iterable[Mapping[str, Any]] = ()) -> Scenario:
    """The scenario, with `faults` after its own events. One without a round is there from the start."""
    if isinstance(source, str | PathLike):
        source = load(source)
    elif not isinstance(source, Scenario):
        source = build(source)
    events = []
    for fault in faults:
        if not isinstance(fault, Mapping):
            raise InputError(
                f'faults: {quoted(fault)} is not a command. Give a list like [{{"do": "trip", "line": "P1"}}].'
            )
        events.append({"round": 0, **fault})
    if not events:
        return source
    data = source.as_json()
    return parse_scenario(data | {"events": [*data.get("events", ()), *events]}, warn=False)
