"""`ddnd run`: all of a scenario's agents."""

import time
from typing import Annotated

from typer import Option

from ddnd._cli import options
from ddnd._cli.output import count, note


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
    gain: options.Gains = None,
    workers: Annotated[int | None, Option(metavar="N", help="Processes that share the bodies. Default: 1.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Clear a scenario's market with one agent for each participant and router."""
    from ddnd._cli.progress import Progress
    from ddnd._cli.signals import stop_on_signal
    from ddnd._cli.summary import conclude
    from ddnd._model.reading import load_scenario
    from ddnd._runtime.launcher import run_blocking
    from ddnd._runtime.settings import Settings
    from ddnd._studies.assessment import Assessment, assess
    from ddnd._studies.supervision import SupervisedRun

    chosen = options.given(algorithm=algorithm, transport=transport, broker=broker, run=name, live=live, pace=pace)
    chosen |= options.given(seed=seed, tolerance=tolerance, max_rounds=max_rounds, workers=workers)
    settings = Settings(**chosen, gains=options.read_gains(gain or ()))
    system = load_scenario(scenario)
    supervised = SupervisedRun(system, settings, [Progress(system.periods, settings.live, not settings.broker)])
    terms = supervised.run.plan.terms
    size = f"{count(len(system.agents()), 'agent')} in {count(len(system.bodies), 'body', 'bodies')}"
    note(f"{terms.run}: {size}, {terms.algorithm_name} {'in memory' if transport == 'memory' else 'over MQTT'}")

    async def finish() -> tuple[Assessment, int | None]:
        with stop_on_signal(supervised.run.stop) as signals:
            return await supervised.finish(), next(iter(signals), None)

    start = time.perf_counter()
    answer, signal = run_blocking(finish())
    seconds = time.perf_counter() - start
    if not signal or answer.result.status != "not_converged":
        answer = assess(system, answer)
    conclude(answer, system, as_json, seconds, signal)
