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
from ddnd._reference.shortage import explain_limits, join_clauses, join_names

SEVERITY: tuple[Status, ...] = ("converged", "unroutable", "infeasible", "not_converged")
"""Statuses from best to worst. A period has the worst status of any of its parts."""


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
    the prices are the ones nearest to 0. `on_period` is called with each period that has been solved.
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
        near_period = near.periods[period] if near and period < len(near.periods) else None
        result = _solve_period(scenario, network, units, carries, formulation, near_period, period)
        for agent, device in network.devices.items():
            values = result.injections.get(agent)
            power, heat, gas = ((values or {}).get(carrier, 0.0) for carrier in CARRIERS)
            injection = None if values is None else (power, heat, gas)
            carry = carries[agent] = device.state_after(
                carries.get(agent, CarriedState()), injection, scenario.period_hours
            )
            if carry.soc is not None and values is not None:
                result.soc[agent] = carry.soc
        periods.append(result)
        if result.status != "converged":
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
    near_period: PeriodResult | None,
    period: int,
) -> PeriodResult:
    parts = network.parts()
    part_of = {agent: index for index, part in enumerate(parts) for agent in part}
    # A body's price is that of its router, or of its first living participant if the router is dead.
    price_agents = {body_of(agent): agent for agent in reversed(list(units))}
    price_agents |= {body_of(agent): agent for agent in part_of if is_router(agent)}
    carriers = _carriers_by_body(network)
    lines: list[dict[str, Line]] = [{} for _ in parts]
    for name, line in network.live_lines().items():
        lines[part_of[router_of(line.source)]][name] = line

    solutions: list[PartSolution] = []
    causes: list[str] = []
    for index, part in enumerate(parts):
        bodies = dict.fromkeys(map(body_of, part))
        nodes = tuple((body, carrier) for body in bodies for carrier in carriers[body])
        network_part = NetworkPart(nodes, {agent: units[agent] for agent in part if agent in units}, lines[index])
        if near_period:
            priced_nodes = [node for node in nodes if part_of[price_agents[node[0]]] == index]
            prices = {(body, c): near_period.prices.get(body, {}).get(CARRIERS[c], 0.0) for body, c in priced_nodes}
            preference = Preference(prices, near_period)
        else:
            preference = Preference(dict.fromkeys(nodes, 0.0))
        labels = {} if any(map(is_router, part)) else {body_of(part[0]): f"{join_names(part)} (cut off)"}
        solution = clear(network_part, formulation, preference, labels)
        solutions.append(solution)
        if solution.status == "infeasible":
            for agent in network_part.units:
                limits = network.devices[agent].inherited_limits(
                    period, scenario.period_hours, carries.get(agent, CarriedState())
                )
                causes += explain_limits(agent, limits, solution.gaps)

    status = SEVERITY[max((SEVERITY.index(solution.status) for solution in solutions), default=0)]
    unsolved = {body_of(agent) for agent, index in part_of.items() if solutions[index].status != "converged"}
    result = PeriodResult(
        status,
        cost=None if unsolved else sum((solution.cost for solution in solutions), 0.0),
        reason=_reason(solutions, status, causes, f" in period {period}" if scenario.periods > 1 else ""),
    )
    for body in scenario.bodies:
        if body in price_agents and (solution := solutions[part_of[price_agents[body]]]).status == "converged":
            result.prices[body] = {CARRIERS[c]: solution.prices[body, c] for c in carriers[body]}
        if body in price_agents and body not in unsolved:
            result.exports[body] = {CARRIERS[carrier]: 0.0 for carrier in carriers[body]}
    for agent, unit in units.items():
        if (solution := solutions[part_of[agent]]).status == "converged":
            result.injections[agent] = {CARRIERS[c]: solution.injections[agent, c] for c in unit.carriers}
    _sum_exports(result.injections, result.exports)
    flows = {name: flow for solution in solutions for name, flow in solution.flows.items()}
    result.flows.update({name: flows[name] for name in scenario.lines if name in flows})
    return result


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


def _reason(solutions: Sequence[PartSolution], status: Status, causes: Sequence[str], when: str) -> str:
    if status == "converged":
        return ""
    failed = [solution for solution in solutions if solution.status == status]
    clauses = join_clauses(clause for solution in failed for clause in solution.clauses)
    if status == "infeasible":
        cause = join_clauses(causes)
        because = f" {cause[0].upper()}{cause[1:]}." if causes else ""
        return f"No dispatch balances{when}: {clauses}.{because}"
    if status == "not_converged":
        return f"No answer{when}: {clauses}."
    if all(solution.joint_feasible for solution in failed):
        advice = "`--algorithm nodal` prices congestion, and finds a dispatch that fits."
    else:
        advice = "No other dispatch fits either, so `--algorithm nodal` would not help."
    return f"The dispatch at a uniform price does not fit the lines{when}: {clauses}. {advice}"
