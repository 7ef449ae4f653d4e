"""`ddnd solve`: solves a scenario with the central reference solver."""

import time
from typing import Annotated

from typer import Exit, Option

from ddnd._cli import options


def solve(
    scenario: options.ScenarioName,
    formulation: Annotated[
        str,
        Option(
            metavar="joint|uniform",
            help="joint finds the true optimum, counting the lines' costs and limits. "
            "uniform finds one price for each carrier (power, heat, gas), as the ddnd algorithm does.",
        ),
    ] = "joint",
    as_json: options.AsJson = False,
) -> None:
    """Solve a scenario with a central solver and no agents, after applying all its events."""
    from ddnd._cli.output.number_format import counted
    from ddnd._cli.output.progress_line import progress_if_slow
    from ddnd._cli.output.summary import print_summary
    from ddnd._cli.scenario_argument import load_whole
    from ddnd._reference.assessment import solve_centrally

    loaded = load_whole(scenario)
    start = time.perf_counter()
    solved: list[int] = []
    with progress_if_slow(lambda: f"Solved {len(solved):,} of {counted(loaded.periods, 'period')}"):
        assessment = solve_centrally(loaded, formulation, solved.append)
    raise Exit(print_summary(assessment, loaded, as_json, time.perf_counter() - start))
