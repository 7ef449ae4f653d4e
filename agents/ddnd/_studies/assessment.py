"""What the central reference has to say about a run: its error, or why it has no solution."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import Any, Literal, get_args

from ddnd._algorithms.base import Formulation
from ddnd._model.errors import InputError, show
from ddnd._model.result import Result
from ddnd._model.scenario import Scenario


@dataclass(frozen=True, slots=True)
class Assessment:
    """A result, and what the central reference has to say about it."""

    result: Result
    formulation: Formulation
    status_from: Literal["agents", "reference"] = "agents"
    error: float | None = None
    """The worst relative error of a converged run."""
    where: str = ""
    """Where that error is, or why there is none to give."""
    premium: float | None = None
    """How much more the optimum at a uniform price costs than the joint optimum."""

    @property
    def reason(self) -> str:
        """Why there is no solution."""
        return next((period.reason for period in self.result.periods if period.reason), "")

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self.result.as_json() | {
            "formulation": self.formulation,
            "status_from": self.status_from,
            "reason": self.reason or None,
            "error": self.error,
            "uniform_premium": self.premium,
        }


def assess(scenario: Scenario, answer: Assessment) -> Assessment:
    """Add the error of a converged run, or the reason of any other. No status and no number changes."""
    from ddnd._studies.grade import grade
    from ddnd._studies.reference import solve

    result = answer.result
    if answer.status_from == "reference" or not result.periods:
        return answer
    if result.status != "converged":
        index = next(index for index, period in enumerate(result.periods) if period.status != "converged")
        reached = scenario.model_copy(update={"periods": index + 1})
        reference = solve(reached, answer.formulation, result.commands, near=result)
        periods = list(result.periods)
        periods[index] = replace(periods[index], reason=_explain(result, reference))
        return replace(answer, result=replace(result, periods=tuple(periods)))

    # A live run may have been stopped before its last period.
    reached = scenario.model_copy(update={"periods": len(result.periods)})
    graded = grade(reached, result, answer.formulation)
    answer = replace(answer, error=graded.error if isfinite(graded.error) else None, where=graded.where)
    if answer.formulation == "uniform" and graded.reference.status == "converged":
        joint = solve(reached, "joint", result.commands)
        if joint.status == "converged":
            return replace(answer, premium=total_cost(graded.reference) - total_cost(joint))
    return answer


def solve_centrally(scenario: Scenario, formulation: str) -> Assessment:
    """The reference's own answer, in the same form as a run's."""
    from ddnd._studies.reference import solve

    for known in get_args(Formulation):
        if formulation == known:
            return Assessment(solve(scenario, known), known, status_from="reference")
    raise InputError(f"there is no formulation {show(formulation)}. Use joint or uniform.")


def total_cost(result: Result) -> float:
    """The sum over the periods."""
    return sum(period.cost or 0.0 for period in result.periods)


def _explain(result: Result, reference: Result) -> str:
    if reference.status != "converged":
        return reference.periods[-1].reason
    if result.status == "not_converged":
        mend = "Raise --max-rounds, or try another --algorithm or --gain."
        return f"The central reference finds a solution, which the agents had not reached. {mend}"
    return "The central reference disagrees with the agents: it finds a solution. Try another --algorithm."
