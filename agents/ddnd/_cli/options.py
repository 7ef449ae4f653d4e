"""Arguments and options that several commands share."""

from collections.abc import Iterable
from math import isfinite
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ddnd._model.errors import InputError, quoted

LOCAL_BROKER = "mqtt://127.0.0.1:1883"

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A YAML or JSON file, or a shipped scenario such as five-bodies.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON on standard output, and nothing else there.")]
OutputFile = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="Where to write. Default: standard output.")
]
Force = Annotated[bool, Option("--force", help="Replace the file if it exists.")]

BrokerUrl = Annotated[str, Option("--broker", metavar="URL", help="mqtt://HOST:PORT or mqtts://HOST:PORT.")]
FollowedRun = Annotated[
    str | None, Option("--run", metavar="NAME", help="The run's name. Default: the only one that is under way.")
]

AlgorithmName = Annotated[
    str | None,
    Option("--algorithm", metavar="NAME", help="ddnd (the default), ddgd, dnb, nodal, module:Class or a plug-in."),
]
RunName = Annotated[str | None, Option("--run", metavar="NAME", help="The name in topics. Default: the scenario's.")]
Live = Annotated[bool, Option("--live", help="Pace the rounds, and keep running after convergence.")]
Pace = Annotated[
    float | None,
    Option("--pace", metavar="N", help="Rounds per second. Default: flat out, or the algorithm's own if live."),
]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Draws the losses and delays of links. Default: 0.")]
Tolerance = Annotated[
    float | None, Option("--tolerance", metavar="X", help="The relative error to stop at. Default: 1e-4.")
]
MaxRounds = Annotated[
    int | None, Option("--max-rounds", metavar="N", help="Give a period up after this many rounds without a command.")
]
GainPairs = Annotated[
    list[str] | None, Option("--gain", metavar="NAME=VALUE", help="Override a gain. May be repeated.")
]


def read_gains(pairs: Iterable[str]) -> dict[str, float]:
    gains = {}
    for pair in pairs:
        name, _, text = map(str.strip, pair.partition("="))
        try:
            value = float(text)
        except ValueError:
            value = float("nan")
        if not name or not isfinite(value):
            raise InputError(f"--gain {quoted(pair)}: write a name and a number, as NAME=VALUE.")
        if name in gains:
            raise InputError(f"--gain: {quoted(name)} is given twice. Remove one.")
        gains[name] = value
    return gains


def given(**options: object) -> dict[str, Any]:
    """The options that the user has set."""
    return {name: value for name, value in options.items() if value is not None and value is not False and value != {}}
