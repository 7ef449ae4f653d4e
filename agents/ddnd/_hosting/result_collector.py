"""Combines the agents' outcomes into a result. It only adds up their numbers, and takes no part in the market."""

from collections.abc import Iterable
from typing import Any

from ddnd._agent.outbox import Event, Outcome
from ddnd._hosting.listener import Listener
from ddnd._model.carriers import CARRIERS
from ddnd._model.names import body_of
from ddnd._model.result import PeriodResult, RunResult, Status

_WORST_FIRST: tuple[Status, ...] = ("not_converged", "infeasible", "unroutable", "converged")
_PACING = ("pause", "resume", "step", "pace")


class ResultCollector(Listener):
    """Keeps each agent's latest outcome for each period, and the commands that took effect."""

    def __init__(self, agents: Iterable[str]) -> None:
        self._rank = {name: rank for rank, name in enumerate(agents)}
        self._outcomes: dict[int, dict[str, Outcome]] = {}
        self._applied: list[tuple[int, int, dict[str, Any]]] = []

    def outcome(self, outcome: Outcome) -> None:
        self._outcomes.setdefault(outcome.sample.period, {})[outcome.sample.agent] = outcome

    def event(self, event: Event) -> None:
        if event["event"] == "applied" and event["command"]["do"] not in _PACING:
            command = {**event["command"], "round": event["round"], "period": event["period"]}
            self._applied.append((event["round"], event["sequence"], command))

    def result(self) -> RunResult:
        periods: list[PeriodResult] = []
        start = 0
        for _, by_agent in sorted(self._outcomes.items()):
            # The order is fixed, so that the sums do not depend on who finished first.
            names = sorted(by_agent, key=lambda name: (self._rank.get(name, len(self._rank)), name))
            end = max(outcome.sample.round for outcome in by_agent.values())
            periods.append(_period_result([by_agent[name] for name in names], end - start))
            start = end
        commands = tuple(command for *_, command in sorted(self._applied, key=lambda entry: entry[:2]))
        return RunResult(_worst(period.status for period in periods), tuple(periods), commands)


def _worst(statuses: Iterable[Status]) -> Status:
    return min(statuses, key=_WORST_FIRST.index, default="not_converged")


def _period_result(outcomes: list[Outcome], rounds: int) -> PeriodResult:
    status = _worst(outcome.status for outcome in outcomes)
    period = PeriodResult(status, rounds, sum(outcome.cost for outcome in outcomes))
    samples = [outcome.sample for outcome in outcomes]
    traded: dict[str, set[int]] = {}
    for sample in samples:
        traded.setdefault(body_of(sample.agent), set()).update(sample.prices, sample.carriers)
    for sample in samples:
        body, reading = body_of(sample.agent), sample.reading
        carriers = sorted(traded[body])
        exports = period.exports.setdefault(body, {CARRIERS[c]: 0.0 for c in carriers})
        if sample.soc is not None:
            period.soc[sample.agent] = sample.soc
        if reading is None:
            continue
        if sample.prices:
            period.prices[body] = {CARRIERS[c]: reading.price[c] for c in carriers}
        if sample.carriers:
            period.injections[sample.agent] = {CARRIERS[c]: reading.injection[c] for c in sample.carriers}
        for c in sample.carriers:
            exports[CARRIERS[c]] += reading.injection[c]
        for line, flow in reading.flows.items():
            period.flows[line] = (period.flows.get(line, flow) + flow) / 2
    return period
