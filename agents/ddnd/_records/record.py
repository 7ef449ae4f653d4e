"""A run kept in a folder: writing it as it happens, and opening it again.

Whenever the run stops, the folder can be read: tables and events grow by whole lines, and the other
files appear whole or not at all.
"""

import json
import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from ddnd._algorithms.base import Formulation
from ddnd._algorithms.registry import algorithm_name, find_algorithm
from ddnd._files.scenario_file import dump_scenario, load_scenario, parse_scenario
from ddnd._hosting.listener import Event, Listener, Sample, Sampling
from ddnd._hosting.settings import Settings, Transport
from ddnd._model.carriers import CARRIERS, ZERO
from ddnd._model.commands import Pacing, parse_command
from ddnd._model.errors import InputError
from ddnd._model.names import router_of
from ddnd._model.result import Result
from ddnd._model.scenario import Scenario
from ddnd._records.csv_tables import RESULTS, TRAJECTORIES, TableWriter, cell

FORMAT = 1
HEADER, SCENARIO, EVENTS, RESULT = "record.json", "scenario.yaml", "events.jsonl", "result.json"
_FLUSH_SECONDS = 0.5
_MOST_PENDING = 2_000


class _SavedSettings(BaseModel):
    algorithm: str
    transport: Transport
    broker: str | None
    run: str
    live: bool
    pace: float | None
    seed: int
    tolerance: float
    max_rounds: int | None
    workers: int
    gains: dict[str, float]


class Header(BaseModel):
    """record.json. Keys that a later release adds within the same format are ignored."""

    format: int
    version: str
    started: str
    formulation: Formulation
    settings: _SavedSettings


class _Applied(BaseModel):
    round: int
    period: int
    sequence: int = 0
    command: dict[str, Any]


class Recorder(Listener):
    """Writes a run into a new or empty folder, holding at most a few thousand rows in memory."""

    def __init__(self, folder: str | PathLike[str], scenario: Scenario, settings: Settings) -> None:
        self.folder, self._scenario, self._settings = Path(folder), scenario, settings
        self.failure: str | None = None
        """Why the recording stopped early. A full disk does not stop the run."""
        self._algorithm = find_algorithm(settings.algorithm)
        # Every round at first, thinning to about ten samples for each second of a live run.
        every = max(1, len(scenario.agents()) // 1000)
        self.sampling = self._own = Sampling(every, 1 / 64, max(every, int(self._algorithm.live_pace / 10)))
        self._tables = {name: TableWriter(self.folder / f"{name}.csv", head) for name, head in TRAJECTORIES.items()}
        self._names: dict[str, tuple[str, str]] = {}
        self._lines: dict[str, list[tuple[str, str]]] = {}
        for name, line in scenario.lines.items():
            self._lines.setdefault(router_of(line.source), []).append((name, f"{cell(name)},{line.carrier}"))
        self._open, self._flushed = False, 0.0
        with self._refusing():
            self.folder.mkdir(parents=True, exist_ok=True)
            if any(self.folder.iterdir()):
                raise FileExistsError

    def started(self, run: str, broker: str | None) -> None:
        from importlib.metadata import version

        settings = self._settings
        saved = {key: getattr(settings, key) for key in _SavedSettings.model_fields}
        # The address as the launcher tells it has no password in it.
        saved |= {"algorithm": algorithm_name(settings.algorithm), "run": run, "broker": settings.broker and broker}
        header = Header(
            format=FORMAT,
            version=version("ddnd"),
            started=datetime.now(UTC).isoformat(timespec="seconds"),
            formulation=self._algorithm.formulation,
            settings=_SavedSettings(**saved),
        )
        with self._refusing():
            (self.folder / EVENTS).touch(exist_ok=False)  # Of two runs that found the folder empty, one gets it.
            self._open = True
            _write_whole(self.folder / SCENARIO, dump_scenario(self._scenario))
            for table in self._tables.values():
                table.flush()
            _write_whole(self.folder / HEADER, header.model_dump_json(indent=2) + "\n")

    def event(self, event: Event) -> None:
        if self._open:
            with self._surviving(), (self.folder / EVENTS).open("a", encoding="utf-8", newline="") as file:
                file.write(json.dumps(event) + "\n")

    def sample(self, sample: Sample) -> None:
        # Other listeners' samples are left out, so that the record does not depend on who else was watching.
        if not self._open or self._own.after(sample.round - 1) != sample.round:
            return
        if (names := self._names.get(sample.agent)) is None:
            body, _, member = sample.agent.partition("/")
            names = self._names[sample.agent] = cell(body), f"{cell(body)},{cell(member)}"
        tables, reading, when = self._tables, sample.reading, f"{sample.round},{sample.period}"
        injection, flows = (reading.injection, reading.flows) if reading else (ZERO, {})
        tables["injections"].rows += [f"{when},{names[1]},{CARRIERS[c]},{injection[c]:.10g}\n" for c in sample.carriers]
        for line, label in self._lines.get(sample.agent, ()):
            tables["flows"].rows.append(f"{when},{label},{flows.get(line, 0.0):.10g}\n")
        if reading:
            tables["prices"].rows += [
                f"{when},{names[0]},{CARRIERS[c]},{reading.price[c]:.10g}\n" for c in sample.prices
            ]
            tables["residuals"].rows.append(f"{when},{names[1]},{sample.residual:.4g}\n")
        if len(tables["injections"].rows) > _MOST_PENDING or time.monotonic() > self._flushed + _FLUSH_SECONDS:
            self._flush()

    def finished(self, result: Result) -> None:
        if not self._open:
            return
        if not self._names:
            self._withdraw()
            return
        self._flush()
        self.write_result(result)

    def write_result(self, result: Result) -> None:
        """This ends the record. A second call replaces the result."""
        with self._surviving():
            (self.folder / "results.csv").unlink(missing_ok=True)
            _write_whole(self.folder / RESULT, json.dumps(result.as_json(), indent=1) + "\n")
            table = TableWriter(self.folder / "results.csv", RESULTS)
            table.rows += _result_rows(self._scenario, result)
            table.flush()
        self._open = False

    def _flush(self) -> None:
        self._flushed = time.monotonic()
        with self._surviving():
            for table in self._tables.values():
                table.flush()

    def _withdraw(self) -> None:
        """No agent ever started, as when the broker is down. The folder is left free for the next try."""
        paths = [self.folder / name for name in (HEADER, SCENARIO, EVENTS)]
        with suppress(OSError):
            for path in (*paths, *(table.path for table in self._tables.values())):
                path.unlink(missing_ok=True)

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except FileExistsError:
            what = "holds a record already" if is_record(self.folder) else "is not an empty folder"
            raise InputError(f"--out {self.folder}: this {what}. Name a new folder, or remove this one.") from None
        except OSError as error:
            raise InputError(f"--out {self.folder}: cannot write there ({error.strerror}). Name another.") from None

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self.failure is None:
                self.failure = f"The record in {self.folder} is incomplete: {error.strerror}."
                logging.getLogger("ddnd").warning(self.failure)
            self._open = False


def _write_whole(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}.part")
    draft.write_bytes(text.encode())
    draft.replace(path)


def _result_rows(scenario: Scenario, result: Result) -> Iterator[str]:
    devices = scenario.devices()
    for index, period in enumerate(result.periods):
        rows: list[tuple[str, str, str, float | None]] = [
            ("rounds", "", "", period.rounds),
            ("cost", "", "", period.cost),
        ]
        for quantity, table in ("price", period.prices), ("export", period.exports), ("injection", period.injections):
            rows += [(quantity, name, *entry) for name, values in table.items() for entry in values.items()]
        rows += [("flow", name, scenario.lines[name].carrier, flow) for name, flow in period.flows.items()]
        rows += [("soc", name, getattr(devices.get(name), "carrier", ""), soc) for name, soc in period.soc.items()]
        for quantity, name, carrier, value in rows:
            yield f"{index},{period.status},{quantity},{cell(name)},{carrier},{'' if value is None else value}\n"


@dataclass(frozen=True, slots=True)
class Record:
    """A recorded run. Its trajectories stay on disk."""

    folder: Path
    header: Header
    scenario: Scenario
    """As the run was given it."""
    commands: tuple[dict[str, Any], ...]
    """Those that took effect, as in `Result.commands`."""
    result: Result | None
    """None if the run is still going, or its process was killed."""

    @property
    def settings(self) -> Settings:
        return Settings(**self.header.settings.model_dump())

    def replay(self) -> tuple[Scenario, Settings]:
        """The run again, on its own and flat out, with every command as an event in the round that it took effect."""
        applied = [{key: value for key, value in entry.items() if key != "period"} for entry in self.commands]
        unreached = [event.as_json() for event in self.scenario.events if event.as_json() not in applied]
        scenario = parse_scenario(self.scenario.as_json() | {"events": applied + unreached}, warn=False)
        kept = {"algorithm", "transport", "seed", "tolerance", "max_rounds", "gains"}
        return scenario, Settings(**self.header.settings.model_dump(include=kept))


def is_record(path: str | PathLike[str]) -> bool:
    try:
        return (Path(path) / HEADER).is_file()
    except OSError:
        return False


def open_record(path: str | PathLike[str]) -> Record:
    """Raises InputError if it is no record, is damaged, or comes from a later format."""
    folder = Path(path)
    if not is_record(folder):
        raise InputError(f"{folder}: this is no record, as it has no {HEADER}. Make one: ddnd run SCENARIO --out DIR")
    with _reading(folder / HEADER):
        data = json.loads((folder / HEADER).read_bytes())
        if (found := data.get("format") if isinstance(data, Mapping) else None) != FORMAT:
            if isinstance(found, int) and found > FORMAT:
                raise InputError(f"the record has format {found}, and this ddnd reads only {FORMAT}. Upgrade ddnd.")
            raise ValueError("it names no format")
        header = Header.model_validate(data)
    result = None
    if (folder / RESULT).exists():
        with _reading(folder / RESULT):
            result = TypeAdapter(Result).validate_json((folder / RESULT).read_bytes())
    return Record(
        folder, header, load_scenario(folder / SCENARIO, warn=False), _applied_commands(folder / EVENTS), result
    )


def _applied_commands(path: Path) -> tuple[dict[str, Any], ...]:
    applied = []
    with _reading(path), path.open("rb") as file:
        for line in file:
            if line.endswith(b"\n") and b'"applied"' in line and (event := json.loads(line))["event"] == "applied":
                entry = _Applied.model_validate(event)
                if not isinstance(parse_command(entry.command), Pacing):
                    applied.append(entry)
    applied.sort(key=lambda entry: (entry.round, entry.sequence))
    return tuple({**entry.command, "round": entry.round, "period": entry.period} for entry in applied)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        reason = getattr(error, "strerror", None) or error
        if isinstance(error, ValidationError):
            reason = "{}: {}".format(".".join(map(str, error.errors()[0]["loc"])) or "JSON", error.errors()[0]["msg"])
        raise InputError(f"{path}: cannot be read ({reason}). Restore the file as it was recorded.") from None
