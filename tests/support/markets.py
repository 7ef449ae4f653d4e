"""Power markets small enough to solve by hand."""

from pathlib import Path

from ddnd._files.scenario_file import load_scenario, parse_scenario


def shipped(name):
    return load_scenario(Path(__file__).parents[2] / "scenarios" / f"{name}.yaml")


def fuel(**fields):
    return {"kind": "fuel", "carrier": "power", "max": 100} | fields


def load(must_run):
    return {"kind": "load", "power": {"must_run": must_run}}


def line(source, target, capacity=None, carrier="power"):
    limit = {} if capacity is None else {"capacity": capacity}
    return {"carrier": carrier, "from": source, "to": target, "cost": 0.01} | limit


def market(*lines, periods=1, **bodies):
    """The lines are named L0, L1 and so on."""
    return parse_scenario(
        {
            "version": 1,
            "name": "by-hand",
            "periods": periods,
            "bodies": {name: {"participants": devices} for name, devices in bodies.items()},
            "lines": {f"L{index}": entry for index, entry in enumerate(lines)},
        }
    )
