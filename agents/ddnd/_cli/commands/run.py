"""`ddnd run`: all of a scenario's agents."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ddnd._cli import options


def run(
    scenario: options.ScenarioName,
    algorithm: options.AlgorithmName = None,
    transport: Annotated[str | None, Option(metavar="mqtt|memory", help="How agents talk. Default: mqtt.")] = None,
    broker: Annotated[str | None, Option(metavar="URL", help="mqtt://HOST:PORT. Default: an embedded broker.")] = None,
    name: options.RunName = None,
    live: options.Live = False,
    pace: options.Pace = None,
    seed: options.Seed = None,
    tolerance: options.Tolerance = None,
    max_rounds: options.MaxRounds = None,
    gain: options.GainPairs = None,
    workers: Annotated[int | None, Option(metavar="N", help="Processes that share the bodies. Default: 1.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Keep a record of the run in this new folder.")] = None,
    dashboard: Annotated[bool, Option("--dashboard", help="Serve the live map on loopback. Implies --live.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Clear a market, with an agent for each participant and router. SCENARIO may also be a record's folder."""
    from ddnd._cli.run_agents import run_whole
    from ddnd._cli.scenario_argument import load_run

    chosen = options.given(algorithm=algorithm, transport=transport, broker=broker, run=name, live=live or dashboard)
    chosen |= options.given(pace=pace, seed=seed, tolerance=tolerance, max_rounds=max_rounds, workers=workers)
    chosen |= options.given(gains=options.read_gains(gain or ()))
    run_whole(*load_run(scenario, chosen), out, dashboard, as_json)
