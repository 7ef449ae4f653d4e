"""A planner of your own, in its simplest form: each price rises while its carrier is short.

    cd examples
    ddnd run two-towns.yaml --algorithm dual_ascent:DualAscent --gain step=0.05 --transport memory

It needs a curved cost for every variable, and knows neither stores nor the angle law.
"""

import numpy as np

import ddnd


class DualAscent(ddnd.Planner):
    def run(self):
        problem, ports = self.problem, self.problem.ports
        slopes, curvatures = problem.derivatives(np.zeros(len(problem.low)))
        is_unfit = problem.rows.height or problem.angle_laws or not curvatures[problem.low < problem.high].all()
        _, (any_is_unfit,) = yield from self.combine({}, [bool(is_unfit)])
        if any_is_unfit:
            self.is_refused, self.reason = True, "dual ascent needs curved costs, and no stores, ramps or reactances."
            return "not_converged"
        figures = [np.inf, 1.0]
        while self.iterations < 5000:
            earnings = np.bincount(ports.columns, ports.values * self.prices[ports.rows], len(slopes))
            self.values = np.clip((earnings - slopes) / np.maximum(curvatures, 1e-30), problem.low, problem.high)
            injections = ports.times(self.values).reshape(-1, problem.periods)
            sums, (imbalance, size) = yield from self.combine(
                dict(zip(problem.nodes, injections, strict=True)), figures
            )
            self.residual, self.iterations = min(imbalance / size, 1.0), self.iterations + 1
            if self.residual < self.tolerance / 100:
                return "converged"
            surplus = np.ravel([sums[node] for node in problem.nodes])
            self.prices = self.prices - self.gains.get("step", 0.05) * surplus
            figures = [np.abs(surplus).max(initial=0.0), np.abs(injections).max(initial=1e-9)]
        return "not_converged"
