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
    from ddnd._cli.sources import load_whole
    from ddnd._cli.summary import conclude
    from ddnd._studies.assessment import solve_centrally

    system = load_whole(scenario)
    start = time.perf_counter()
    answer = solve_centrally(system, formulation)
    raise Exit(conclude(answer, system, as_json, time.perf_counter() - start))
