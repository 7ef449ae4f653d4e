"""Import random PyPSA networks, and compare the central reference's optimum with PyPSA's own.

    python benchmarks/pypsa_sweep.py [--start SEED] [--count N] [--jobs 2]

The exit status is 1 if any differs by more than a millionth.
"""

import argparse
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import ddnd

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from support.pypsa_networks import optimum_of, random_network


def compare(seed):
    """The seed, how it ended, and the relative difference of the costs."""
    warnings.simplefilter("ignore")
    network = random_network(seed)
    scenario = ddnd.from_pypsa(network)
    result = ddnd.solve(scenario)
    try:
        wanted = optimum_of(network)
    except AssertionError as failure:
        return seed, f"PyPSA gave no answer ({failure})", 0.0
    if wanted is None or result.status != "converged":
        agree = wanted is None and result.status == "infeasible"
        return seed, "both infeasible" if agree else f"WRONG: {result.status}, and PyPSA has {wanted}", float(not agree)
    error = abs(result.cost * scenario.period_hours - wanted) / max(abs(wanted), 1000.0)
    return seed, "equal" if error <= 1e-6 else f"WRONG by {error:.1e}", error


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options = parser.parse_args()
    verdicts, worst = Counter(), 0.0
    with ProcessPoolExecutor(options.jobs) as pool:
        for seed, verdict, error in pool.map(compare, range(options.start, options.start + options.count)):
            verdicts[verdict] += 1
            worst = max(worst, error)
            if verdict not in ("equal", "both infeasible"):
                print(f"seed {seed}: {verdict}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))
    print(f"largest relative difference: {worst:.1e}")
    return worst > 1e-6


if __name__ == "__main__":
    sys.exit(main())
