"""`ddnd solve`: the central reference."""

import time
from typing import Annotated

from typer import Exit, Option

from ddnd._cli import options


def solve(
    scenario: options.ScenarioName,
    formulation: Annotated[
        str, Option(metavar="joint|uniform", help="joint: the true optimum. uniform: one price a carrier, as DDND.")
    ] = "joint",
    as_json: options.AsJson = False,
) -> None:
    """Solve a scenario centrally, with no agents, as its events leave it."""
    from ddnd._cli.output.progress_line import progress_if_slow
    from ddnd._cli.output.streams import counted
    from ddnd._cli.output.summary import print_summary
    from ddnd._cli.scenario_argument import load_whole
    from ddnd._reference.assessment import solve_centrally

    system = load_whole(scenario)
    start = time.perf_counter()
    solved: list[int] = []
    with progress_if_slow(lambda: f"Solved {len(solved):,} of {counted(system.periods, 'period')}"):
        answer = solve_centrally(system, formulation, solved.append)
    raise Exit(print_summary(answer, system, as_json, time.perf_counter() - start))
