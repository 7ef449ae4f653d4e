"""How long `ddnd solve` takes: on a year of hours beside a tenth of it, and on a PyPSA network beside PyPSA.

    python benchmarks/planning.py [NETWORK.nc] [--repeats N]

Every figure is from a fresh process, and the two sides of each ratio take turns.
"""

import subprocess
import sys
from itertools import cycle, islice
from pathlib import Path
from time import perf_counter

from measuring import in_a_fresh_process, run_with_network, spread

import ddnd

WEEK = Path(__file__).resolve().parents[1] / "tests" / "plans" / "campus-week.yaml"
HOURS = 8760


def repeated(data, periods):
    """A scenario's document with its week repeated."""
    if isinstance(data, dict):
        return {key: periods if key == "periods" else repeated(value, periods) for key, value in data.items()}
    return list(islice(cycle(data), periods)) if isinstance(data, list) else data


def command_seconds(scenario):
    start = perf_counter()
    subprocess.run([sys.executable, "-m", "ddnd", "solve", scenario], check=True, capture_output=True)
    return perf_counter() - start


def ddnd_seconds(scenario):
    """Reading and solving, once the libraries are imported. Also the cost."""
    ddnd.solve("wood-wollenberg")
    start = perf_counter()
    loaded = ddnd.load(scenario)
    cost = ddnd.solve(loaded).cost * loaded.period_hours
    return perf_counter() - start, cost


def pypsa_seconds(path):
    """The same for PyPSA, with HiGHS at its default settings."""
    from ddnd._files.pypsa.network_file import read_network
    from support.pypsa_networks import optimum_of

    start = perf_counter()
    cost = optimum_of(read_network(path)[0])
    return perf_counter() - start, cost


def time_a_year(folder, repeats):
    files = [folder / "year.yaml", folder / "tenth.yaml"]
    for file, periods in zip(files, (HOURS, HOURS // 10), strict=True):
        ddnd.save(ddnd.build(repeated(ddnd.load(WEEK).as_json(), periods)), file)
    for what, seconds in (
        ("reading and solving", lambda file: in_a_fresh_process(ddnd_seconds, file)[0]),
        ("the whole command", command_seconds),
    ):
        year, tenth = zip(*(map(seconds, files) for _ in range(repeats)), strict=True)
        ratios = [one / other for one, other in zip(year, tenth, strict=True)]
        print(f"campus, {what}: a year {spread(year)} s, a tenth {spread(tenth)} s, ratio {spread(ratios, 1)}")


def time_beside_pypsa(network, folder, repeats):
    scenario = folder / "network.yaml"
    ddnd.save(ddnd.from_pypsa(network), scenario)
    turns = [
        (
            in_a_fresh_process(pypsa_seconds, network),
            in_a_fresh_process(ddnd_seconds, scenario),
            command_seconds(scenario),
        )
        for _ in range(repeats)
    ]
    theirs = [turn[0][0] for turn in turns]
    print(f"{network.name}: PyPSA reads and solves it in {spread(theirs)} s, at a cost of {turns[0][0][1]:,.2f}")
    print(f"ddnd finds a cost of {turns[0][1][1]:,.2f}")
    for what, ours in (
        ("reading and solving", [turn[1][0] for turn in turns]),
        ("the whole command", [turn[2] for turn in turns]),
    ):
        ratios = [one / other for one, other in zip(ours, theirs, strict=True)]
        print(f"ddnd, {what}: {spread(ours)} s, over PyPSA's {spread(ratios)}")


if __name__ == "__main__":
    run_with_network(__doc__, time_a_year, time_beside_pypsa, repeats=3)
