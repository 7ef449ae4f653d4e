"""Random schedules for free timing: faults, links that garble, uneven speeds and latencies, and a root's death."""

import asyncio
from dataclasses import replace
from random import Random

from ddnd._files.scenario_file import parse_scenario
from ddnd._hosting.listener import Listener
from ddnd._hosting.run import Run
from ddnd._hosting.run_config import configure_run
from ddnd._model.errors import InputError
from support.random_cases import random_faults


def random_schedule(scenario, seed):
    """The scenario with random faults, and with up to three links that lose, duplicate and reorder from the start."""
    random, scenario = Random(f"schedule {seed}"), random_faults(scenario, seed)
    garbled = [
        {
            "round": 0,
            "do": "degrade",
            "link": list(link),
            "loss": round(random.uniform(0.02, 0.3), 2),
            "duplicate": round(random.uniform(0.05, 0.5), 2),
            "jitter": random.randint(1, 4),
        }
        for link in random.sample(scenario.links(), min(random.randint(1, 3), len(scenario.links())))
    ]
    document = scenario.as_json()
    return parse_scenario(document | {"events": [*garbled, *document["events"]]}, warn=False)


class RootKiller(Listener):
    """Kills the root that the first frame names from this round on, while the agents count their waves."""

    wants_frames = True

    def __init__(self, round):
        self.round, self.run, self.victim, self._sending = round, None, None, None

    def frame(self, agent, frame):
        if frame["round"] >= self.round and frame["link"]["wave"] and not self._sending:
            self._sending = asyncio.ensure_future(self._kill(frame["link"]["tree"][2]))

    async def _kill(self, root):
        try:
            await self.run.send({"do": "kill", "agent": root})
        except InputError:  # The run has ended meanwhile.
            return
        self.victim = root


async def run_schedule(scenario, settings):
    """The result, and whether a root was killed. A third of the runs have agents up to 20 times slower than others."""
    random = Random(f"timing {settings.seed}")
    settings = replace(
        settings,
        timing="free",
        speed_spread=random.choice([1, 2, 2, 4, 20, 20]),
        latency=random.choice([0.0002, 0.001, 0.005]),
        latency_spread=random.choice([1, 2, 10]),
    )
    killer = RootKiller(random.randint(10, 150) if random.random() < 0.4 else float("inf"))
    killer.run = Run(configure_run(scenario, settings), settings, [killer])
    result = await killer.run.finish()
    # No link here is slower than the timeout, so the grader must not excuse one that the agents gave up by mistake.
    for period in result.periods:
        period.lost_links.clear()
    return result, killer.victim is not None
