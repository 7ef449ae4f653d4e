"""`ddnd check`: reads a scenario and says what is in it."""

from ddnd._cli import options
from ddnd._cli.output.streams import print_json, print_result
from ddnd._model.wording import counted


def check(scenario: options.ScenarioName, as_json: options.AsJson = False) -> None:
    """Check a scenario for errors, and count what is in it.

    SCENARIO may also be one body's file from `ddnd split`. To learn whether there is a solution, use `ddnd solve`.
    """
    from ddnd._cli.scenario_argument import load_any
    from ddnd._model.scenario import Scenario

    loaded = load_any(scenario)
    if isinstance(loaded, Scenario):
        names = {"name": loaded.name}
        counts = {"bodies": len(loaded.bodies), "agents": len(loaded.agents()), "links": len(loaded.links())}
    else:
        names = {"name": loaded.run.name, "body": loaded.body}
        counts = {"bodies": 1, "agents": len(loaded.members()), "links": len(loaded.member_links())}
    periods = loaded.periods if isinstance(loaded, Scenario) else loaded.run.periods
    counts |= {"lines": len(loaded.lines), "periods": periods, "events": len(loaded.events)}
    if as_json:
        print_json({**names, **counts})
    else:
        words = (
            counted(number, "body" if nouns == "bodies" else nouns[:-1], nouns) for nouns, number in counts.items()
        )
        print_result(f"{scenario} is valid: {', '.join(words)}.")
