"""One agent's share of an iteration: Mehrotra's predictor and corrector, in three sweeps of the spanning tree.

    sweep   up                                            down
    1       the matrix, the residuals, the duality gap    the predictor's step at the boundary
    2       the corrector's right-hand sides              the corrector's step at the boundary
    3       the longest steps that keep all limits        those of the whole network

Sums and maxima go up with each sweep, and their totals come down. So all agents draw the same conclusions from the same
numbers, and the root has no other task.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddnd._algorithms.interior.front import Front
from ddnd._algorithms.interior.local_system import LocalSystem
from ddnd._algorithms.interior.message_forms import sweeps_down, sweeps_up
from ddnd._algorithms.planning.forms import Form
from ddnd._algorithms.planning.task import Message, Steps, Task
from ddnd._model.arrays import Floats, Indices

_ANGLE_WEIGHT = 1e-2
"""An angle's residual is a price times a susceptance, and susceptances may be far above the typical one."""
_LEAST_SHARE, _MOST_SHARE = 0.99, 0.9999
"""How much of the way to the nearest limit a step goes. It is more once the predictor closes nearly all of the gap."""
_SHORT_PREDICTOR = 0.1
"""The second-order term of a predictor that cannot go far is misleading, and so counts less."""
_ALONE, _NO_BOUNDARY = np.ones(1), np.zeros(0)


class Progress(NamedTuple):
    """The whole network's distance from the optimum. `Linearisation` explains the fields."""

    gap: float
    limits: float
    residual: float
    unsettled: float
    finely: float
    paid: float


class Iteration:
    """`children` gives the places in the front of each child that has something to move."""

    def __init__(self, task: Task, local: LocalSystem, front: Front, children: Mapping[str, Indices]) -> None:
        self._task, self._local, self._front = task, local, front
        self._children, self._places = tuple(children), list(children.values())
        self._ends_here = local.size if task.parent is None else front.split
        self._weights = np.where(local.is_angle, _ANGLE_WEIGHT, 1.0)[: self._ends_here]
        figures = len(Progress._fields) - 2  # The first two are sums.
        up = [sweeps_up(len(places), n, figures) for places, n in zip(self._places, front.child_entries, strict=True)]
        self._up = [{child: forms[sweep] for child, forms in zip(children, up, strict=True)} for sweep in range(3)]
        self._down = sweeps_down(local.size - front.split, figures)

    def predict(self) -> Steps[Progress]:
        """The first sweep."""
        entries, vectors, sums, largest = self._local.linearise()
        below = (yield from self._task.gather(self._up[0])) if self._children else ()
        self._add(vectors, below)
        matrix, right = self._front.factorise([entries, *(message["matrix"] for message in below)], vectors[:1])
        if ends := self._ends_here:
            largest[0] = np.abs(vectors[1, :ends] * self._weights).max(initial=largest[0])
            vectors = np.concatenate([right, vectors[1:, ends:]])
        reply = yield from self._ask({"matrix": matrix, "vectors": vectors}, sums, largest, below, self._down.predictor)
        self._predictor = self._pass_down(reply, _ALONE)
        return Progress(*reply["sums"].tolist(), *reply["largest"].tolist())

    def correct(self, progress: Progress, is_linear: bool) -> Steps[None]:
        """The other two sweeps, and the step itself."""
        local, task, children, gap = self._local, self._task, self._children, progress.gap
        vectors, sums, largest = local.predict(self._predictor)
        below = (yield from task.gather(self._up[1])) if children else ()
        self._add(vectors, below)
        reply = yield from self._ask(
            {"vectors": self._front.reduce(vectors)}, sums, largest, below, self._down.corrector
        )
        (first, second), (primal, dual) = reply["sums"].tolist(), _step_lengths(reply["largest"], 1.0, is_linear)
        both = primal * dual
        left = max(1.0 - dual + (first * (primal - dual - both) - second * both) / gap, 0.0) if gap else 0.0
        target = min(left * left * left, 1.0) * gap / (progress.limits or 1.0)
        second_order = min(1.0, both / _SHORT_PREDICTOR)
        largest = local.correct(self._pass_down(reply, np.array([1.0, second_order, target])), second_order, target)
        below = (yield from task.gather(self._up[2])) if children else ()
        reply = yield from self._ask({}, None, largest, below, self._down.lengths)
        for child in children:
            task.send(child, reply)
        share = max(_LEAST_SHARE, min(1.0 - left, _MOST_SHARE))
        primal, dual = _step_lengths(reply["largest"], share, is_linear)
        # A step of length α takes the mean product that share of the way to its target.
        mean = gap / (progress.limits or 1.0)
        local.advance(primal, dual, mean + min(primal, dual) * (target - mean))

    def _add(self, vectors: Floats, below: Sequence[Message]) -> None:
        for places, message in zip(self._places, below, strict=True):
            theirs = message["vectors"]
            vectors[0][places] += theirs[0]
            vectors[1][places] += theirs[1]

    def _ask(
        self,
        message: dict[str, Floats],
        sums: list[float] | None,
        largest: list[float],
        below: Sequence[Message],
        form: Form,
    ) -> Steps[Message]:
        """Send a message up with the subtree's sums and maxima. The reply has those of the whole network."""
        message["largest"] = np.array(largest)
        if sums:
            message["sums"] = np.array(sums)
        for theirs in below:
            np.maximum(message["largest"], theirs["largest"], out=message["largest"])
            if sums:
                message["sums"] += theirs["sums"]
        return self._task.ask_parent(message, form)

    def _pass_down(self, reply: Message, weights: Floats) -> Floats:
        """Work out the front's step from the boundary's, and give each child its own."""
        step = self._front.step(reply.get("step", _NO_BOUNDARY), weights)
        for child, places in zip(self._children, self._places, strict=True):
            self._task.send(child, {"step": step[places], "sums": reply["sums"], "largest": reply["largest"]})
        return step


def _step_lengths(overshoots: Floats, share: float, is_linear: bool) -> tuple[float, float]:
    """The primal and the dual step, as this share of the way to the nearest limit. A curved cost ties the two."""
    primal, dual = overshoots.tolist()
    if not is_linear:
        primal = dual = max(primal, dual)
    return share / max(primal, share), share / max(dual, share)
