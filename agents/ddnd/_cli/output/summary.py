"""Prints the end of a run's output: the tables and the verdict. It also chooses the exit status."""

from collections.abc import Iterator

from ddnd._cli.exit_status import NO_SOLUTION
from ddnd._cli.output.number_format import NumberFormat, counted
from ddnd._cli.output.result_tables import result_tables
from ddnd._cli.output.streams import print_json, print_note, print_result
from ddnd._cli.output.text_table import show_tables
from ddnd._model.conventions import MONEY
from ddnd._model.errors import listing
from ddnd._model.result import RunResult
from ddnd._model.scenario import Scenario
from ddnd._reference.assessment import Assessment, total_cost

_VERDICTS = {
    "converged": "Converged",
    "infeasible": "No solution (infeasible)",
    "unroutable": "No solution (unroutable)",
    "not_converged": "Not converged",
}


def print_summary(
    assessment: Assessment, scenario: Scenario | None, as_json: bool, seconds: float, signal: int | None = None
) -> int:
    """Print a result, and return the exit status.

    `scenario` is None for a part of a run. `signal` is the signal that stopped the run, if any.
    """
    result = assessment.result
    if as_json:
        print_json(assessment.as_json())
    elif tables := list(result_tables(result, scenario)):
        show_tables(tables)
        print_result()
    solved = result.status == "converged"
    verdict = list(_verdict(assessment, seconds, signal is not None, scenario))
    # Without a solution, the last line is the one that says what to do.
    for line in (*verdict, *_traffic(result), *_reach(result)) if solved else (*_reach(result), *verdict):
        (print_result if solved and not as_json else print_note)(line)
    if solved:
        return 0
    return 128 + signal if signal and result.status == "not_converged" else NO_SOLUTION


def _verdict(assessment: Assessment, seconds: float, stopped: bool, scenario: Scenario | None) -> Iterator[str]:
    result, whole = assessment.result, scenario is not None
    rounds = sum(period.rounds for period in result.periods)
    effort = f"{counted(rounds, 'round')} and {seconds:.1f} s" if rounds else f"{seconds:.2f} s"
    if result.status != "converged":
        heading = "Stopped before converging" if stopped and result.status == "not_converged" else None
        yield f"{heading or _VERDICTS[result.status]}{_failed_period(result, scenario)}, after {effort}."
        if assessment.status_from == "reference" and rounds and result.status != "not_converged":
            yield "The agents were stopped unconverged: this status and its explanation are the central reference's."
        if assessment.reason:
            yield assessment.reason
        elif not whole and result.status != "not_converged":
            yield f"For the cause, ask `ddnd solve --formulation {assessment.formulation}` about the whole scenario."
        return
    cost = total_cost(result)
    money = NumberFormat([cost], digits=7)
    what = "Total cost" if whole else "Cost of these agents"
    how = "Converged, and was stopped" if stopped else "Converged" if rounds else "Solved centrally"
    yield f"{how} after {effort}. {what}: {money(cost)}{_cost_remarks(cost, result, scenario)}"
    if assessment.error is not None:
        yield f"Largest relative error against the central reference ({assessment.formulation}): {assessment.error:.1e}"
    elif assessment.where:
        yield f"The central reference ({assessment.formulation}) does not confirm this result: {assessment.where}."
    if assessment.premium is not None and money.is_zero(assessment.premium):
        yield "The uniform price costs no more than the joint optimum."
    elif assessment.premium is not None:
        difference = f"{money(abs(assessment.premium))} {'more' if assessment.premium > 0 else 'less'}"
        yield f"The uniform price costs {difference} than the joint optimum, which --algorithm nodal finds."


def _traffic(result: RunResult) -> Iterator[str]:
    if plans := [period.iterations for period in result.periods if period.iterations]:
        most = counted(max(plans), "iteration")
        yield f"The plan took {most}." if len(plans) == 1 else f"Each of the {len(plans):,} plans took at most {most}."
    if result.messages:
        yield f"The agents sent {counted(result.messages, 'message')}, with {(result.bytes or 0) / 1e6:,.2f} MB in all."


def _reach(result: RunResult) -> Iterator[str]:
    if result.status == "not_converged":
        return
    if (result.parts or 1) > 1:
        yield f"The agents ended in {result.parts} parts that could not reach each other. Each part traded alone."
    if result.out_of_reach:
        yield f"Out of reach: {listing(result.out_of_reach)}."


def _cost_remarks(cost: float, result: RunResult, scenario: Scenario | None) -> str:
    """The unit of money. A period's cost is per hour, so with other periods also what the run really costs."""
    if scenario is None:
        return ""
    unit = f" {scenario.units[MONEY]}" if MONEY in scenario.units else ""
    if (hours := scenario.period_hours) == 1:
        return unit
    paid = NumberFormat([cost * hours], digits=7)(cost * hours)
    return f"{unit} as a sum of hourly rates, which is {paid}{unit} over {len(result.periods) * hours:g} h"


def _failed_period(result: RunResult, scenario: Scenario | None) -> str:
    index = next((index for index, period in enumerate(result.periods) if period.status != "converged"), 0)
    if scenario and (end := min(index + scenario.horizon, scenario.periods)) > index + 1:
        return f" for the plan of periods {index} to {end - 1}"
    return f" in period {index}" if index else ""
