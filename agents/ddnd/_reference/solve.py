"""The central reference: the paper's primal-dual interior-point baseline, for both formulations.

It sees every cost and limit, which no agent does. It grades runs and explains failures; it never
supplies a run's numbers.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from ddnd._algorithms.base import Formulation
from ddnd._model.carriers import CARRIERS
from ddnd._model.commands import Command, parse_command
from ddnd._model.devices import CarriedState
from ddnd._model.errors import InputError
from ddnd._model.names import body_of, is_router, router_of
from ddnd._model.network import Network
from ddnd._model.result import ByCarrier, PeriodResult, RunResult, Status
from ddnd._model.scenario import Scenario
from ddnd._model.system import Line
from ddnd._model.unit import Unit
from ddnd._reference.clearing import PartSolution, Preference, clear
from ddnd._reference.part import NetworkPart, ends
from ddnd._reference.shortage import explain_limits, join_clauses, name_some

SEVERITY: tuple[Status, ...] = ("converged", "unroutable", "infeasible", "not_converged")
"""A period takes the last of these that any of its parts has."""


def solve(
    scenario: Scenario,
    formulation: Formulation,
    commands: Iterable[Mapping[str, Any]] | None = None,
    near: RunResult | None = None,
    on_period: Callable[[int], None] | None = None,
) -> RunResult:
    """Solve each period in turn, on what is left of the network, up to the first that has no solution.

    `commands` are a run's `RunResult.commands`. Without them, all the scenario's events apply from the
    first period. Where several answers are optimal, the one nearest to `near` is given; without it,
    the prices are the ones nearest to 0. `on_period` is told each period that has been solved.
    """
    if commands is None:
        events = sorted(scenario.events, key=lambda event: event.round or 0)
        commands = [event.as_json() | {"period": 0} for event in events]
    applied = tuple(map(dict, commands))
    network = Network(scenario)
    carries: dict[str, CarriedState] = {}
    periods: list[PeriodResult] = []
    for period in range(scenario.periods):
        for command in _commands_of(applied, period):
            network.apply(command)
        units = {
            agent: device.unit(period, scenario.period_hours, carries.get(agent, CarriedState()))
            for agent, device in network.devices.items()
            if agent not in network.dead
        }
        guide = near.periods[period] if near and period < len(near.periods) else None
        outcome = _solve_period(scenario, network, units, carries, formulation, guide, period)
        for agent, device in network.devices.items():
            values = outcome.injections.get(agent)
            power, heat, gas = ((values or {}).get(carrier, 0.0) for carrier in CARRIERS)
            injection = None if values is None else (power, heat, gas)
            carry = carries[agent] = device.state_after(
                carries.get(agent, CarriedState()), injection, scenario.period_hours
            )
            if carry.soc is not None and values is not None:
                outcome.soc[agent] = carry.soc
        periods.append(outcome)
        if outcome.status != "converged":
            break
        if on_period:
            on_period(period)
    return RunResult(periods[-1].status, tuple(periods), applied)


def _commands_of(applied: Sequence[Mapping[str, Any]], period: int) -> Iterator[Command]:
    for entry in applied:
        if entry.get("period", 0) == period:
            command = parse_command({key: value for key, value in entry.items() if key != "period"})
            if not isinstance(command, Command):
                raise InputError(f"`{entry['do']}` only paces a run, so a solution cannot depend on it")
            yield command


def _solve_period(
    scenario: Scenario,
    network: Network,
    units: Mapping[str, Unit],
    carries: Mapping[str, CarriedState],
    formulation: Formulation,
    guide: PeriodResult | None,
    period: int,
) -> PeriodResult:
    parts = network.parts()
    home = {agent: index for index, part in enumerate(parts) for agent in part}
    # The agent whose price stands for its body's.
    speakers = {body_of(agent): agent for agent in reversed(list(units))}
    speakers |= {body_of(agent): agent for agent in home if is_router(agent)}
    carriers = _carriers_by_body(network)
    lines: list[dict[str, Line]] = [{} for _ in parts]
    for name, line in network.live_lines().items():
        lines[home[router_of(line.source)]][name] = line

    answers: list[PartSolution] = []
    causes: list[str] = []
    for index, part in enumerate(parts):
        bodies = dict.fromkeys(map(body_of, part))
        nodes = tuple((body, carrier) for body in bodies for carrier in carriers[body])
        market = NetworkPart(nodes, {agent: units[agent] for agent in part if agent in units}, lines[index])
        if guide:
            spoken = [node for node in nodes if home[speakers[node[0]]] == index]
            prices = {(body, c): guide.prices.get(body, {}).get(CARRIERS[c], 0.0) for body, c in spoken}
            wish = Preference(prices, guide)
        else:
            wish = Preference(dict.fromkeys(nodes, 0.0))
        labels = {} if any(map(is_router, part)) else {body_of(part[0]): f"{name_some(part)} (cut off)"}
        answer = clear(market, formulation, wish, labels)
        answers.append(answer)
        if answer.status == "infeasible":
            for agent in market.units:
                limits = network.devices[agent].inherited_limits(
                    period, scenario.period_hours, carries.get(agent, CarriedState())
                )
                causes += explain_limits(agent, limits, answer.gaps)

    status = SEVERITY[max((SEVERITY.index(answer.status) for answer in answers), default=0)]
    unsolved = {body_of(agent) for agent, index in home.items() if answers[index].status != "converged"}
    outcome = PeriodResult(
        status,
        cost=None if unsolved else sum((answer.cost for answer in answers), 0.0),
        reason=_reason(answers, status, causes, f" in period {period}" if scenario.periods > 1 else ""),
    )
    for body in scenario.bodies:
        if body in speakers and (answer := answers[home[speakers[body]]]).status == "converged":
            outcome.prices[body] = {CARRIERS[c]: answer.prices[body, c] for c in carriers[body]}
        if body in speakers and body not in unsolved:
            outcome.exports[body] = {CARRIERS[carrier]: 0.0 for carrier in carriers[body]}
    for agent, unit in units.items():
        if (answer := answers[home[agent]]).status == "converged":
            outcome.injections[agent] = {CARRIERS[c]: answer.injections[agent, c] for c in unit.carriers}
    _sum_exports(outcome.injections, outcome.exports)
    flows = {name: flow for answer in answers for name, flow in answer.flows.items()}
    outcome.flows.update({name: flows[name] for name in scenario.lines if name in flows})
    return outcome


def _carriers_by_body(network: Network) -> dict[str, list[int]]:
    """The carriers that each body has a price for: those of its devices and lines, in service or not."""
    carriers: dict[str, set[int]] = {body: set() for body in network.system.bodies}
    for agent, device in network.devices.items():
        carriers[body_of(agent)].update(device.carriers)
    for line in network.system.lines.values():
        for body, carrier in ends(line):
            carriers[body].add(carrier)
    return {body: sorted(found) for body, found in carriers.items()}


def _sum_exports(injections: ByCarrier, exports: ByCarrier) -> None:
    for agent, values in injections.items():
        if (totals := exports.get(body_of(agent))) is not None:
            for carrier, value in values.items():
                totals[carrier] += value


def _reason(answers: Sequence[PartSolution], status: Status, causes: Sequence[str], when: str) -> str:
    if status == "converged":
        return ""
    culprits = [answer for answer in answers if answer.status == status]
    clauses = join_clauses(clause for answer in culprits for clause in answer.clauses)
    if status == "infeasible":
        because = f" {join_clauses(causes)[0].upper()}{join_clauses(causes)[1:]}." if causes else ""
        return f"No dispatch balances{when}: {clauses}.{because}"
    if status == "not_converged":
        return f"No answer{when}: {clauses}."
    if all(answer.joint_feasible for answer in culprits):
        advice = "`--algorithm nodal` prices congestion, and finds a dispatch that fits."
    else:
        advice = "No other dispatch fits either, so `--algorithm nodal` would not help."
    return f"The dispatch at a uniform price does not fit the lines{when}: {clauses}. {advice}"
