"""`ddnd agent`: some of a run's agents, with the others in other processes or on other hosts."""

import re
import time
from typing import Annotated

from typer import Option

from ddnd._cli import options
from ddnd._cli.output import count, note, say_json
from ddnd._model.errors import InputError, show


def agent(
    scenario: options.ScenarioName,
    only: Annotated[str | None, Option(metavar="BODY[/NAME]", help="One body, or one agent.")] = None,
    shard: Annotated[str | None, Option(metavar="I/N", help="Share I of N of the bodies, counted from 1.")] = None,
    broker: options.BrokerUrl = options.LOCAL_BROKER,
    wait: Annotated[float, Option(metavar="SECONDS", min=0, help="How long to wait for the broker.")] = 30.0,
    algorithm: options.AlgorithmName = None,
    name: options.RunName = None,
    live: options.Live = False,
    pace: options.Pace = None,
    seed: options.Seed = None,
    tolerance: options.Tolerance = None,
    max_rounds: options.MaxRounds = None,
    gain: options.Gains = None,
    as_json: options.AsJson = False,
) -> None:
    """Run a part of a scenario. Start the other parts with the same broker and options, in any order."""
    from ddnd._cli.progress import Progress
    from ddnd._cli.signals import stop_on_signal
    from ddnd._cli.summary import conclude
    from ddnd._model.reading import load_scenario
    from ddnd._model.result import Result
    from ddnd._runtime.launcher import Run, run_blocking
    from ddnd._runtime.plan import make_plan
    from ddnd._runtime.settings import Settings
    from ddnd._studies.assessment import Assessment

    chosen = options.given(algorithm=algorithm, broker=broker, run=name, live=live, pace=pace)
    chosen |= options.given(seed=seed, tolerance=tolerance, max_rounds=max_rounds)
    settings = Settings(**chosen, gains=options.read_gains(gain or ()))
    if (only is None) == (shard is None):
        raise InputError("say which agents to run, with either --only BODY[/NAME] or --shard I/N.")
    plan = make_plan(load_scenario(scenario), settings)
    plan = plan.only(only) if only is not None else plan.shard(*_read_shard(shard or ""))
    if not plan.agents:
        note(f"Shard {shard} is empty: there are fewer bodies than shards. The others run them all.")
        if as_json:
            say_json(Result("converged").as_json())
        return
    terms = plan.terms
    part = Run(plan, settings, [Progress(terms.periods, terms.live)], part=True, wait=wait)
    note(f"{terms.run}: {count(len(plan.agents), 'agent')}, {terms.algorithm_name} at {broker}")

    async def finish() -> tuple[Result, int | None]:
        with stop_on_signal(part.stop) as signals:
            return await part.finish(), next(iter(signals), None)

    start = time.perf_counter()
    result, signal = run_blocking(finish())
    conclude(Assessment(result, terms.algorithm.formulation), None, as_json, time.perf_counter() - start, signal)


def _read_shard(text: str) -> tuple[int, int]:
    """The index from 0, and the number of shards."""
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match or int(match[2]) < 1:
        raise InputError(f"--shard {show(text)}: write it as I/N, such as 2/5 for the second of five shares.")
    index, shards = map(int, match.groups())
    if not 1 <= index <= shards:
        raise InputError(f"--shard {text}: shards count from 1. Use 1/{shards} to {shards}/{shards}.")
    return index - 1, shards
