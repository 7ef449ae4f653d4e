"""`ddnd check`: reads a scenario and says what is in it."""

from ddnd._cli import options
from ddnd._cli.output.streams import counted, print_json, print_result


def check(scenario: options.ScenarioName, as_json: options.AsJson = False) -> None:
    """Check a scenario or a body's file, and count what is in it. Whether it has a solution is for `solve` to say."""
    from ddnd._cli.scenario_argument import load_any
    from ddnd._model.scenario import Scenario

    found = load_any(scenario)
    if isinstance(found, Scenario):
        names = {"name": found.name}
        counts = {"bodies": len(found.bodies), "agents": len(found.agents()), "links": len(found.links())}
    else:
        names = {"name": found.run.name, "body": found.body}
        counts = {"bodies": 1, "agents": len(found.members()), "links": len(found.member_links())}
    periods = found.periods if isinstance(found, Scenario) else found.run.periods
    counts |= {"lines": len(found.lines), "periods": periods, "events": len(found.events)}
    if as_json:
        print_json({**names, **counts})
    else:
        words = (
            counted(number, "body" if nouns == "bodies" else nouns[:-1], nouns) for nouns, number in counts.items()
        )
        print_result(f"{scenario} is valid: {', '.join(words)}.")
