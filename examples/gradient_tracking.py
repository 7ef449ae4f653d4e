"""An algorithm of your own: gradient tracking on the prices.

    cd examples && ddnd run five-bodies --algorithm gradient_tracking:GradientTracking

The agents of a body agree on a price, and move it against the body's surplus. That surplus is the dual gradient,
and each agent tracks an estimate of it. Within its body, a router acts as a device that injects what its lines bring.
"""

from collections import Counter

import ddnd


class GradientTracking(ddnd.Algorithm):
    formulation = "joint"

    @classmethod
    def tune(cls, scenario, overrides):
        """Choose a step so small that no body's lines overreact to it. `energy` is the scale of the residual."""
        slopes = Counter()
        for line in scenario.lines.values():
            slopes.update({(body, line.carrier): 0.5 / line.cost for body in (line.source, line.target)})
        return {"step": 0.8 / max(slopes.values(), default=100), "energy": 5.0, **overrides}

    def __init__(self, place, gains):
        super().__init__(place, gains)
        self.price = self.memory = self.injection = (0.0, 0.0, 0.0)
        self.move(place)

    def move(self, place):
        self.place, self.newton, self.flows = place, ddnd.NewtonStep(place.unit), {}

    def message(self):
        return {"price": self.price, "memory": self.memory}

    def reading(self):
        return ddnd.Reading(self.price, self.injection, self.flows)

    def step(self, heard, ages):
        step, before = self.gains["step"], self.injection
        # The device responds to the price. A proximal term keeps it near its last output, or a linear cost would jump.
        shifted_price = tuple(price + 4 * step * last for price, last in zip(self.price, before, strict=True))
        self.injection = self.newton.step(before, shifted_price, (4 * step,) * 3)

        surplus, self.flows = list(self.injection), {}
        for line in self.place.lines:
            if line.peer in heard:
                price_gap = heard[line.peer]["price"][line.carrier] - self.price[line.carrier]
                outflow = min(max(price_gap / (2 * line.cost), -line.capacity), line.capacity)
                surplus[line.carrier] -= outflow
                self.flows[line.name] = line.direction * outflow

        # The textbook tracker adds up changes, so one lost message spoils it for good. This one is recomputed
        # from `memory` in every round, and its sum over the agents in reach always equals their surplus.
        members = [message for name, message in heard.items() if name not in self.place.peers]
        spread = [sum(self.price[c] - other["price"][c] for other in members) for c in range(3)]
        tracked = [surplus[c] - sum(self.memory[c] - other["memory"][c] for other in members) for c in range(3)]
        weight = 1 / (1 + len(members)) / (1 + max(ages.values(), default=0))
        self.price = tuple(self.price[c] - weight * (spread[c] + step * tracked[c]) for c in range(3))
        self.memory = tuple(self.memory[c] + weight * tracked[c] for c in range(3))

        moved = [now - last for now, last in zip(self.injection, before, strict=True)]
        self.residual = max(map(abs, [*tracked, *moved, *(gap / step for gap in spread)])) / self.gains["energy"]
