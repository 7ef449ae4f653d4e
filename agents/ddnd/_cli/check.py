"""`ddnd check`: reads a scenario and says what is in it."""

from ddnd._cli import options
from ddnd._cli.output import count, say, say_json


def check(scenario: options.ScenarioName, as_json: options.AsJson = False) -> None:
    """Check a scenario file, and count what is in it. Whether it has a solution is for `solve` to say."""
    from ddnd._model.reading import load_scenario

    system = load_scenario(scenario)
    counts = {
        "bodies": len(system.bodies),
        "agents": len(system.agents()),
        "links": len(system.links()),
        "lines": len(system.lines),
        "periods": system.periods,
        "events": len(system.events),
    }
    if as_json:
        say_json({"name": system.name, **counts})
    else:
        words = (count(number, "body" if nouns == "bodies" else nouns[:-1], nouns) for nouns, number in counts.items())
        say(f"{scenario} is valid: {', '.join(words)}.")
