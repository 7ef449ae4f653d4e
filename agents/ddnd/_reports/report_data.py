"""Gathers from a record what the report's figures and page need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ddnd._model.commands import Command, parse_command
from ddnd._model.errors import InputError
from ddnd._model.network import Network
from ddnd._model.scenario import Scenario
from ddnd._records.record import EVENTS, Record
from ddnd._records.trajectories import Trajectories, read_trajectories

REPAIRS = ("heal", "revive", "restore", "unset", "reset")


@dataclass(frozen=True, slots=True)
class UnitLabels:
    """The units on axes and in tables. A scenario's numbers have no unit of their own, so the user names it."""

    power: str = "MW"

    @property
    def energy(self) -> str:
        return f"{self.power}h" if self.power.endswith("W") else f"{self.power}·h"

    @property
    def price(self) -> str:
        return f"per {self.energy}"


@dataclass(frozen=True, slots=True)
class ReportData:
    record: Record
    curves: Trajectories
    network: Network
    """The network at the end of the run, after all commands."""
    units: UnitLabels

    @property
    def scenario(self) -> Scenario:
        return self.record.scenario

    @property
    def carriers(self) -> list[str]:
        used = {carrier for device in self.network.devices.values() for carrier in device.ports}
        return [name for name in self.scenario.all_carriers if name in used or name in self.line_carriers]

    @property
    def line_carriers(self) -> list[str]:
        used = {line.carrier for line in self.scenario.lines.values()}
        return [name for name in self.scenario.all_carriers if name in used]


def read_report_data(record: Record, unit: str) -> ReportData:
    network = Network(record.scenario)
    for entry in record.commands:
        command = parse_command({key: value for key, value in entry.items() if key != "period"})
        try:
            if isinstance(command, Command):
                network.apply(command)
        except InputError as error:
            raise InputError(f"{record.folder / EVENTS}: a command does not fit the scenario: {error}") from None
    return ReportData(record, read_trajectories(record), network, UnitLabels(unit))


def subject_of(command: Mapping[str, Any]) -> str:
    """Name the link, agent or line that a command acts on."""
    return " – ".join(command["link"]) if "link" in command else command.get("agent") or command.get("line") or ""
