"""Measures of the communication graph, taken once before a run."""

from collections.abc import Iterable, Mapping, Sequence
from math import sqrt

_SMOOTHING_PASSES = 60
_EXACT_DIAMETER_AGENTS = 4000


def adjacency(links: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    neighbours: dict[str, list[str]] = {}
    for first, second in links:
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    return neighbours


def hop_counts(neighbours: Mapping[str, Sequence[str]], start: str) -> dict[str, int]:
    """The distance to all that `start` can reach, nearest first."""
    hops = {start: 0}
    queue = [start]
    for name in queue:
        for other in neighbours.get(name, ()):
            if other not in hops:
                hops[other] = hops[name] + 1
                queue.append(other)
    return hops


def diameter(neighbours: Mapping[str, Sequence[str]]) -> int:
    """The most hops between two agents of one part. Each agent's set of those in reach is a bit mask."""
    reach = {name: 1 << index for index, name in enumerate(neighbours)}
    hops = 0
    while True:
        wider = {}
        for name, near in neighbours.items():
            mask = reach[name]
            for other in near:
                mask |= reach[other]
            wider[name] = mask
        if wider == reach:
            return hops
        reach, hops = wider, hops + 1


def spectral_gap(links: Iterable[tuple[str, str]]) -> float:
    """The second eigenvalue of the degree-normalised Laplacian, the least over the graph's parts.

    Hop counts from a far corner are already near the slowest mode. Smoothing them and taking the
    Rayleigh quotient gives the gap from above, in time linear in the links.
    """
    neighbours = adjacency(links)
    gap = 1.0
    done: set[str] = set()
    for start in neighbours:
        if start in done:
            continue
        hops = hop_counts(neighbours, next(reversed(hop_counts(neighbours, start))))
        done.update(hops)
        index = {name: i for i, name in enumerate(hops)}
        around = [[index[other] for other in neighbours[name]] for name in hops]
        mode = [float(count) for count in hops.values()]
        for _ in range(_SMOOTHING_PASSES):
            mode = [(x + sum([mode[j] for j in near]) / len(near)) / 2 for x, near in zip(mode, around, strict=True)]
            mean = sum(x * len(near) for x, near in zip(mode, around, strict=True)) / sum(map(len, around))
            size = sqrt(sum((x - mean) ** 2 * len(near) for x, near in zip(mode, around, strict=True)))
            if size < 1e-9:
                break
            mode = [(x - mean) / size for x in mode]
        else:
            gap = min(gap, sum((mode[i] - mode[j]) ** 2 for i, near in enumerate(around) for j in near) / 2)
    return gap
