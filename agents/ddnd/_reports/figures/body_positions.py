"""Where the bodies stand on a trading map. The same network always gets the same places."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from ddnd._model.arrays import Floats
from ddnd._model.graph import adjacency_matrix

MOST_ON_A_CIRCLE = 7
_ASPECT = 1.8
_WORK = 12_000
"""Tries times bodies squared: a small network affords many tries."""


def place_bodies(count: int, pairs: Sequence[tuple[int, int]]) -> Floats:
    """A circle for a few. For more, the least cluttered of several layouts in which distance follows hops."""
    angles = 2 * np.pi * np.arange(count) / count - (np.pi / 2 if count == 2 else 0)
    if count <= MOST_ON_A_CIRCLE:
        return np.column_stack([np.sin(angles), np.cos(angles)])
    hops = shortest_path(adjacency_matrix(count, pairs), unweighted=True)
    edges = np.argwhere(np.triu(hops == 1))
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    hops **= 0.6  # Long chains curl up, which leaves more room for the meshes.
    random = np.random.default_rng(0)
    tries = [_relax(random.normal(size=(count, 2)), hops) for _ in range(min(40, 1 + _WORK // count**2))]
    return max(tries, key=lambda points: _clearance(points, edges))


def _relax(points: Floats, distances: Floats) -> Floats:
    """Stress majorisation, then a turn and a stretch to fill a wide panel."""
    weights = np.divide(1.0, distances**2, out=np.zeros_like(distances), where=distances > 0)
    for _ in range(200):
        gaps = points[:, None] - points[None]
        lengths = np.maximum(np.linalg.norm(gaps, axis=2), 1e-9)
        targets = points[None] + gaps * (distances / lengths)[..., None]
        points = (weights[..., None] * targets).sum(axis=1) / weights.sum(axis=1)[:, None]
    points = points - points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    stretched: Floats = points / np.maximum(np.ptp(points, axis=0), 1e-9) * (_ASPECT, 1.0)
    return stretched


def _clearance(points: Floats, edges: NDArray[np.intp]) -> float:
    """The least room that a body has: from a line that passes it, or from another body, which needs more."""
    first, second = edges.T
    spans, offsets = points[second] - points[first], points[:, None] - points[first]
    along = np.clip((offsets * spans).sum(axis=2) / np.maximum((spans**2).sum(axis=1), 1e-12), 0, 1)
    from_lines = np.linalg.norm(offsets - along[..., None] * spans, axis=2)
    from_lines[first, np.arange(len(edges))] = from_lines[second, np.arange(len(edges))] = np.inf
    from_bodies = np.linalg.norm(points[:, None] - points[None], axis=2)[np.triu_indices(len(points), 1)]
    return float(min(from_lines.min(initial=np.inf), from_bodies.min() / 2.5))
