"""The part of an agent that computes with a `Planner`. It keeps the last plan while it works on the next one."""

from dataclasses import replace

from ddnd._agent.local_state import LocalState, Reach
from ddnd._agent.outbox import Outcome, Sample, Values
from ddnd._agent.plan import Plan, plan_of
from ddnd._algorithms.planning.planner import Planner, PlanStatus
from ddnd._algorithms.planning.survey import survey
from ddnd._algorithms.planning.task import Steps, Task
from ddnd._model.devices.base import CarriedState
from ddnd._model.errors import InputError
from ddnd._model.fields import at
from ddnd._model.program import Window
from ddnd._model.result import Status

_STATUSES = ("converged", "infeasible", "not_converged")


class LocalPlanner(LocalState[Reach]):
    """Gives each plan its task, and turns the planner's numbers into the agent's answer for the present period."""

    status: PlanStatus | None
    """How the newest plan has ended. It is None while that is still being made."""
    good_plan: Plan | None
    """The last plan that converged."""
    planner: Planner | None
    _task: Task | None
    _plan: Plan | None

    def switch_on(self) -> None:
        super().switch_on()
        self.good_plan = self._plan = None
        self.abandon()

    def switch_off(self) -> None:
        super().switch_off()
        self.good_plan = self._plan = None
        self.abandon()

    def abandon(self) -> None:
        """The newest plan no longer holds."""
        self.status = self.planner = self._task = None

    @property
    def window(self) -> Window:
        """The periods to plan now. A plan that is made again after a fault ends where the first one did."""
        clock, conventions = self._clock, self._shared.conventions
        end = min(clock.planned_from + conventions.horizon, conventions.periods)
        return Window(clock.period, end - clock.period, conventions.period_hours)

    def begin(self, parent: str | None, children: tuple[str, ...]) -> tuple[Task, Steps[None]]:
        """The task for this place in a new tree, and the steps that carry it out."""
        state, names, window = self.device_state, self._shared.conventions.all_carriers, self.window
        task = self._task = Task(
            self.name,
            window,
            state.device.program(window, state.carry) if state.device else None,
            {name: line for name, line in self._config.lines.items() if name not in self._tripped},
            tuple(names[carrier] for carrier in self._config.carriers) if self.reports_prices else None,
            self._shared.tolerance,
            self.in_reach,
            parent,
            children,
        )
        return task, self._steps(task)

    @property
    def trouble(self) -> str | None:
        return "infeasible" if self.status == "infeasible" else None

    def announce_trouble(self) -> None:
        """All agents of a part know the same reason, so only its root gives it."""
        if self.trouble and self.planner and self.planner.parent is None:
            reason = {"reason": self.planner.reason} if self.planner.reason else {}
            self._outbox.add_event("no_solution", agent=self.name, status=self.trouble, **reason)

    def limits(self) -> dict[str, tuple[float, float]]:
        if not (device := self.device_state.device):
            return {}
        program = device.program(replace(self.window, length=1), self.device_state.carry)
        limits = {}
        for carrier, terms in program.ports.items():
            ends = [
                sorted(at(coefficient, 0) * at(limit, 0) + 0.0 for limit in program.variables[variable][:2])
                for variable, coefficient, _ in terms
            ]
            limits[carrier] = sum(low for low, _ in ends), sum(high for _, high in ends)
        return limits

    def sample(self) -> Sample:
        clock, names, device = self._clock, self._shared.conventions.all_carriers, self.device_state.device
        plan, soc = self._present_plan(), self.device_state.carry_after(None).soc
        reading, offset = None, clock.period - plan.window.first
        if self.is_on:
            price, injection = (
                [t[name][offset] if name in t else 0.0 for name in names] for t in (plan.prices, plan.injections)
            )
            reading = Values(price, injection, {name: flows[offset] for name, flows in plan.flows.items()})
            soc = plan.soc[offset] if plan.soc else soc
        return Sample(
            agent=self.name,
            round=clock.round,
            period=clock.period,
            reading=reading,
            residual=self.planner.residual if self.planner else float(self.is_on),
            carriers=tuple(sorted(map(names.index, device.ports))) if device else (),
            soc=soc,
            prices=self._config.carriers if self.reports_prices else (),
            names=names,
        )

    def outcome(self, status: Status) -> Outcome:
        sample, plan, planner = self.sample(), self._present_plan(), self.planner
        offset = sample.period - plan.window.first
        if self.is_on and plan.injections:
            output = {name: plan.injections[name][offset] if name in plan.injections else 0.0 for name in sample.names}
            carry = CarriedState(output, sample.soc, plan.soc[-1] if plan.soc else None)
        else:
            carry = replace(self.device_state.carry, output=None)
        return Outcome(
            sample,
            status,
            plan.costs[offset] if plan.costs else 0.0,
            carry,
            self.in_reach,
            tuple(self.out_of_reach),
            iterations=planner.iterations if planner and not offset else 0,
            reason=planner.reason if planner else "",
            runs_both_ways=sample.period in plan.both_ways,
        )

    def _present_plan(self) -> Plan:
        if self.planner and self._task and not self.status:
            return plan_of(self.planner, self._task, is_final=False)
        if self._plan and self._plan.window.last >= self._clock.period:
            return self._plan
        return Plan(self.window)

    def _steps(self, task: Task) -> Steps[None]:
        shared = self._shared
        assert issubclass(shared.algorithm, Planner)
        problem, nodes = yield from survey(task)
        planner = self.planner = shared.algorithm(task, problem, nodes, shared.gains)
        if (status := (yield from planner.run())) not in _STATUSES:
            fix = f"Return one of {', '.join(map(repr, _STATUSES))}."
            raise InputError(f"--algorithm {shared.algorithm_name}: `run` returned {status!r}. {fix}")
        self.status, self._plan = status, plan_of(planner, task, is_final=True)
        if status == "converged":
            self.good_plan = self._plan
