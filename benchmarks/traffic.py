"""What event-triggered messages save, or cost, against lock-step rounds.

    python benchmarks/traffic.py

All runs are in memory with equal speeds, so the counts are the same on every machine.
"""

from ddnd._files.scenario_file import load_scenario, parse_scenario
from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.listener import Listener
from ddnd._hosting.run import launch
from ddnd._hosting.settings import Settings

LATE_CHANGE = {"round": 6000, "do": "set", "agent": "EB1/load", "values": {"power": {"must_run": 200}}}
"""The market clears, rests until 30 s have passed, and clears again."""
CASES = [
    ("five-bodies", "ddnd", [], None),
    ("five-bodies", "ddnd", [], 1e-4),
    ("five-bodies", "ddnd", [], 1e-3),
    ("five-bodies", "ddnd", [LATE_CHANGE], None),
    ("five-bodies", "nodal", [], None),
    ("five-bodies", "nodal", [], 1e-3),
    ("five-bodies", "nodal", [LATE_CHANGE], None),
    ("five-bodies-outage", "nodal", [], None),
    ("five-bodies-day", "nodal", [], None),
    ("hundred-bodies", "nodal", [], None),
]


class FrameNumbers(Listener):
    """A frame's number counts its sender's heartbeats too."""

    wants_frames = True

    def __init__(self):
        self.sent = {}

    def frame(self, agent, frame):
        self.sent[agent] = frame["clock"][2] + 1


def main():
    print("scenario, algorithm, threshold: lock-step messages, free messages; free ÷ lock-step")
    for name, algorithm, events, threshold in CASES:
        scenario, numbers = load_scenario(name), FrameNumbers()
        scenario = parse_scenario(scenario.as_json() | {"events": events}) if events else scenario
        common = {"algorithm": algorithm, "transport": "memory"}
        lockstep = run_blocking(launch(scenario, Settings(**common)))
        settings = Settings(**common, timing="free", threshold=threshold, speed_spread=1)
        free = run_blocking(launch(scenario, settings, [numbers]))
        assert lockstep.status == free.status == "converged"
        print(
            f"{name}{' with a late change' if events else ''}, {algorithm}, {threshold or 'default'}:",
            f"{lockstep.messages:,}, {free.messages:,}; messages {free.messages / lockstep.messages:.2f},",
            f"with heartbeats {sum(numbers.sent.values()) / lockstep.messages:.2f},",
            f"bytes {free.bytes / lockstep.bytes:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
