"""The optimality conditions, checked on a result's own numbers with none of the reference's code."""

from collections import defaultdict
from math import inf

from ddnd._algorithms.newton import NewtonStep
from ddnd._model.carriers import CARRIERS
from ddnd._model.devices.base import CarriedState


def optimality_error(scenario, period, formulation):
    """The worst relative breach, in the first period of a scenario with no events."""
    energy = max(abs(value) for values in period.injections.values() for value in values.values())
    price = max(abs(value) for values in period.prices.values() for value in values.values()) or 1.0
    errors, balances = [], defaultdict(float)
    for agent, device in scenario.devices().items():
        body, unit = agent.partition("/")[0], device.unit(0, scenario.period_hours, CarriedState())
        output = tuple(period.injections[agent].get(carrier, 0.0) for carrier in CARRIERS)
        gains = [
            period.prices[body].get(c, 0.0) - slope for c, slope in zip(CARRIERS, unit.gradient(output), strict=True)
        ]
        # A device that is content stays put when it is pushed towards profit and back into its limits.
        pushed = tuple(at + gain * energy / price for at, gain in zip(output, gains, strict=True))
        errors += [abs(new - old) / energy for new, old in zip(NewtonStep(unit).project(pushed), output, strict=True)]
        for carrier, value in period.injections[agent].items():
            balances[body, carrier] += value
    for name, line in scenario.lines.items():
        flow, capacity = period.flows[name], inf if line.capacity is None else line.capacity
        balances[line.source, line.carrier] -= flow
        balances[line.target, line.carrier] += flow
        spread = period.prices[line.target][line.carrier] - period.prices[line.source][line.carrier]
        if formulation == "uniform":
            errors += [abs(spread) / price, (abs(flow) - capacity) / energy]
        else:
            pushed = flow + (spread - 2 * line.cost * flow) * energy / price
            errors.append(abs(min(max(pushed, -capacity), capacity) - flow) / energy)
    return max(errors + [abs(value) / energy for value in balances.values()])
