"""`ddnd generate`: a feasible system of any size."""

from typing import Annotated

from typer import Option

from ddnd._cli import options
from ddnd._cli.output.streams import count, note, write


def generate(
    bodies: Annotated[int, Option(metavar="N", help="The number of bodies, each of about 7 agents.")] = 5,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same system.")] = 0,
    output: options.OutputFile = None,
    force: options.Force = False,
) -> None:
    """Write a random scenario that has a solution."""
    from ddnd._cli.output.text_table import progress_if_slow
    from ddnd._files.scenario_file import dump_scenario
    from ddnd._model import generated_scenario as generator

    with progress_if_slow(lambda: f"Generating {bodies:,} bodies"):
        scenario = generator.generate(bodies, seed)
        text = dump_scenario(scenario)
    write(text, output, force)
    if output:
        note(f"Wrote {output}: {count(len(scenario.agents()), 'agent')}, {count(len(scenario.lines), 'line')}.")
