"""The rules of format version 2, checked on a result's own numbers with none of the package's code."""

from collections import defaultdict
from math import inf

import numpy as np


def breaches(document, periods):
    """How far each limit and law is broken, in units of flow. `document` has no events."""
    devices = {
        f"{body}/{name}": device
        for body, content in document["bodies"].items()
        for name, device in content.get("participants", {}).items()
    }
    lines, hours, found = document.get("lines", {}), document.get("period_hours", 1), defaultdict(float)

    def keep(rule, low, value, high):
        found[rule] = max(found[rule], low - value, value - high)

    for index, period in enumerate(periods):
        net = defaultdict(float)
        for agent, whole in devices.items():
            device, injections = _in_period(whole, index), period.injections[agent]
            for carrier, value in injections.items():
                net[agent.partition("/")[0], carrier] += value
            for carrier, (low, high) in _ranges(device, injections).items():
                keep(f"the limits of {agent}", low, injections[carrier], high)
            if "ramp" in device and (index or "initial" in device):
                before = _level(device, periods[index - 1].injections[agent]) if index else device["initial"]
                keep(f"the ramp of {agent}", -device["ramp"], _level(device, injections) - before, device["ramp"])
            if agent in period.soc:
                before = periods[index - 1].soc[agent] if index or device.get("cyclic") else device["soc"]
                most = min(_most_charge(device, before, _level(device, injections), hours), device.get("soc_max", inf))
                least = max(device.get("soc_min", 0), device.get("soc_final", 0) * (index == len(periods) - 1))
                keep(f"the charge of {agent}", least / hours, period.soc[agent] / hours, most / hours)
        for name, whole in lines.items():
            line, flow = _in_period(whole, index), period.flows[name]
            capacity = line.get("capacity", inf)
            keep(f"the limits of {name}", 0 if line.get("one_way") else -capacity, flow, capacity)
            net[line["from"], line["carrier"]] -= flow
            net[line["to"], line["carrier"]] += flow * (1 - line.get("loss", 0))
        for node, surplus in net.items():
            keep(f"the balance of {node}", 0, surplus, 0)
        keep("the angle law", 0, _angle_error(lines, period.flows), 0)
    return found


def _in_period(value, index):
    if isinstance(value, dict):
        return {key: _in_period(item, index) for key, item in value.items()}
    return value[index] if isinstance(value, list) else value


def _level(device, injections):
    return -injections[device["input"]] if "input" in device else injections[device["carrier"]]


def _ranges(device, injections):
    if device["kind"] == "load":
        demands = {carrier: device[carrier] for carrier in injections}
        return {c: (-d.get("max", d.get("must_run", 0)), -d.get("must_run", 0)) for c, d in demands.items()}
    if device["kind"] == "converter":
        outputs = {carrier: (share * _level(device, injections),) * 2 for carrier, share in device["outputs"].items()}
        return {device["input"]: (-device["max"], -device.get("min", 0)), **outputs}
    least = device.get("min", 0) - device.get("sell_max", 0) - device.get("charge_max", 0)
    return {
        device["carrier"]: (least, next(device[key] for key in ("max", "buy_max", "discharge_max") if key in device))
    }


def _most_charge(store, before, output, hours):
    """Spilling, or running both ways, may leave less."""
    drawn = output / store.get("discharge_efficiency", 1) if output > 0 else output * store.get("charge_efficiency", 1)
    return before * (1 - store.get("self_discharge", 0)) ** hours + hours * (store.get("inflow", 0) - drawn)


def _angle_error(lines, flows):
    """The largest difference from the flows of the angles that fit best."""
    passive = {name: line for name, line in lines.items() if "reactance" in line}
    nodes = list({(line[end], line["carrier"]) for line in passive.values() for end in ("from", "to")})
    matrix = np.zeros((len(passive), len(nodes)))
    for row, line in enumerate(passive.values()):
        for end, sign in ("from", 1), ("to", -1):
            matrix[row, nodes.index((line[end], line["carrier"]))] = sign / line["reactance"]
    driven = np.array([flows[name] + line.get("shift", 0) / line["reactance"] for name, line in passive.items()])
    return np.abs(matrix @ np.linalg.lstsq(matrix, driven, rcond=None)[0] - driven).max() if passive else 0.0
