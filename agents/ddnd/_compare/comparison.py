"""The paper's Table I for any algorithms: what each spends to bring ACE (48) down to −4, …, −8.

As in the paper, a run is stopped from outside once it is there. The central reference only measures.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ddnd._algorithms.base import Formulation
from ddnd._compare.meter import Layout, Meter, Snapshot
from ddnd._hosting.launcher import Run
from ddnd._hosting.plan import make_plan
from ddnd._hosting.settings import FINEST_TOLERANCE, Settings
from ddnd._model.result import Status
from ddnd._model.scenario import Scenario
from ddnd._reference.solve import solve

LEVELS = (-4, -5, -6, -7, -8)


@dataclass(frozen=True, slots=True)
class Effort:
    """What a run had spent when its ACE was first at a level or below, and its last event was past."""

    ace: int
    rounds: int
    simulated_seconds: float | None
    messages: int
    bytes: int
    wall_seconds: float


@dataclass(frozen=True, slots=True)
class Entry:
    """One algorithm's part in a comparison."""

    name: str
    """The algorithm, followed by any gains that were given."""
    algorithm: str
    formulation: Formulation
    status: Status
    """`converged` once every level is reached. Where the formulation has no solution, nothing is run."""
    reason: str = ""
    round_seconds: float | None = None
    """The simulated time of a round. Only a method that integrates differential equations has one."""
    efforts: Sequence[Effort] = ()
    curve: Sequence[tuple[int, float]] = ()
    """ACE by round."""

    def effort(self, level: int) -> Effort | None:
        return next((effort for effort in self.efforts if effort.ace == level), None)


@dataclass(frozen=True, slots=True)
class Ratio:
    """How many times more one entry spent than another: the least and the most over the levels that both reached."""

    name: str
    against: str
    measures: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    paper: tuple[float, float] | None = None


@dataclass(frozen=True, slots=True)
class Comparison:
    scenario: str
    transport: str
    entries: Sequence[Entry]

    def groups(self) -> list[list[Entry]]:
        """The entries that ran: first those with gains for each round, then those in simulated time."""
        ran = [entry for entry in self.entries if len(entry.curve) > 1]
        groups = ([entry for entry in ran if bool(entry.round_seconds) == timed] for timed in (False, True))
        return list(filter(None, groups))

    def ratios(self) -> list[Ratio]:
        """Each entry against the first of its group."""
        return [_ratio(entry, first) for first, *others in self.groups() for entry in others]

    def as_json(self) -> dict[str, Any]:
        entries = [asdict(entry) for entry in self.entries]
        ratios = [asdict(ratio) for ratio in self.ratios()]
        return {"scenario": self.scenario, "transport": self.transport, "algorithms": entries, "ratios": ratios}


MEASURES = ("rounds", "simulated_seconds", "messages", "bytes", "wall_seconds")
_PAPER_RATIOS = {
    ("ddgd", "ddnd"): (5.0, 6.6),
    ("dnb", "ddnd"): (4.4, 5.2),
    ("ddgd-euler", "ddnd-euler"): (5.0, 6.6),
    ("dnb-euler", "ddnd-euler"): (4.4, 5.2),
}
"""From the termination times of its Table I."""


def _ratio(entry: Entry, first: Entry) -> Ratio:
    measures = {}
    for measure in MEASURES:
        pairs = zip(entry.efforts, first.efforts, strict=False)
        shares = [getattr(a, measure) / getattr(b, measure) for a, b in pairs if getattr(b, measure)]
        if shares:
            measures[measure] = min(shares), max(shares)
    return Ratio(entry.name, first.name, measures, _PAPER_RATIOS.get((entry.algorithm, first.algorithm)))


class Trial:
    """One algorithm on a scenario's first period, with all its events. Bad settings are refused when it is made."""

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self._scenario = scenario = scenario.model_copy(update={"periods": 1})
        # The agents' own verdict must not come before the last level. The name keeps clear of a run under way.
        self._settings = replace(settings, tolerance=FINEST_TOLERANCE, run=f"{scenario.name}-compare")
        self._plan = make_plan(scenario, self._settings)
        terms = self._plan.terms
        self.name = ",".join([terms.algorithm_name, *(f"{gain}={value:g}" for gain, value in settings.gains.items())])
        self._run: Run | None = None

    async def measure(self, progress: Callable[[int, float], None] = lambda round, ace: None) -> Entry:
        """Run it. `progress` is told rounds and their ACE."""
        scenario, terms = self._scenario, self._plan.terms
        formulation = terms.algorithm.formulation
        reference = solve(scenario, formulation).periods[0]
        entry = Entry(self.name, terms.algorithm_name, formulation, reference.status, reference.reason)
        if reference.status != "converged":
            return entry
        layout = Layout(scenario)
        optimum = layout.state(reference)

        def look(snapshot: Snapshot) -> None:
            progress(snapshot.round, ace := layout.ace(snapshot.state, optimum))
            if ace <= LEVELS[-1] and snapshot.round > terms.last_event:
                self.stop()

        meter = Meter(scenario, layout, look)
        self._run = Run(self._plan, self._settings, [meter])
        result = await self._run.finish()
        if not meter.snapshots:
            return replace(entry, status="not_converged", reason="It was stopped before its first round.")
        # Where costs tie there are many optima, and the one that the run was making for is the one to measure from.
        nearest = solve(scenario, formulation, near=result).periods[0]
        optima = [optimum, *([layout.state(nearest)] if nearest.status == "converged" else [])]
        optimum = min(optima, key=lambda state: layout.ace(meter.snapshots[-1].state, state))
        curve = [(snapshot.round, layout.ace(snapshot.state, optimum)) for snapshot in meter.snapshots]
        return self._judge(replace(entry, round_seconds=terms.gains.get("round_seconds"), curve=curve), meter)

    def stop(self) -> None:
        if self._run:
            self._run.stop()

    def _judge(self, entry: Entry, meter: Meter) -> Entry:
        efforts: list[Effort] = []
        for (round, ace), snapshot in zip(entry.curve, meter.snapshots, strict=True):
            for level in LEVELS[len(efforts) :]:
                if ace <= level and round > self._plan.terms.last_event:
                    simulated = entry.round_seconds and round * entry.round_seconds
                    efforts.append(Effort(level, round, simulated, *meter.traffic.before(round), snapshot.seconds))
        if len(efforts) == len(LEVELS):
            # Agents that were ahead when the run was stopped differ from one transport to the other.
            curve = [point for point in entry.curve if point[0] <= efforts[-1].rounds]
            return replace(entry, efforts=efforts, curve=curve)
        round, ace = entry.curve[-1]
        reason = f"It ended at ACE {ace:.1f}, after {round:,} rounds."
        return replace(entry, status="not_converged", reason=reason, efforts=efforts)
