"""The payloads that agents publish for people. An observer validates each against these types before using it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class _Report(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True)
    session: str


class StatusReport(_Report):
    """The payload of the topic `status`."""

    status: Literal["running", "converged", "infeasible", "unroutable", "not_converged"]
    round: int
    period: int
    periods: int
    algorithm: str
    tolerance: float
    live: bool
    paused: bool
    pace: float | None
    ended: bool
    dropped: dict[str, int]


class PriceReport(_Report):
    """The payload of the topic `price/<body>/<carrier>`."""

    price: float
    round: int
    period: int
    trouble: str | None = None
    intermediate: bool = False


class ReadingReport(_Report):
    """The payload of the topic `reading/<body>/<name>`."""

    round: int
    period: int
    alive: bool
    price: dict[str, float]
    injection: dict[str, float]
    flows: dict[str, float]
    soc: float | None
    residual: float | None
    trouble: str | None
    lost: list[str]


class LineReport(BaseModel):
    model_config = _Report.model_config

    name: str
    carrier: str
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    capacity: float | None


class InfoReport(_Report):
    """The payload of the topic `info/<body>/<name>`."""

    kind: str
    neighbours: list[str]
    limits: dict[str, tuple[float, float]]
    lines: list[LineReport]


class FaultReport(BaseModel):
    """A fault that is in force, given as the command that caused it."""

    model_config = _Report.model_config

    do: Literal["cut", "degrade", "kill", "trip", "set"]
    round: int
    link: tuple[str, str] | None = None
    agent: str | None = None
    line: str | None = None
    loss: float | None = None
    delay: int | None = None
    jitter: int | None = None
    duplicate: float | None = None
    one_way: bool | None = None


class FaultsReport(_Report):
    """The payload of the topic `faults`."""

    faults: list[FaultReport]


class EventReport(BaseModel):
    """The payload of the topic `events`. Each kind of event has further keys of its own."""

    model_config = ConfigDict(extra="allow")

    event: str
    round: int
    period: int
    command: dict[str, object] | None = None
    reason: str | None = None
