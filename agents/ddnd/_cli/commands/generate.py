"""`ddnd generate`: writes a random, feasible scenario of any size."""

from typing import Annotated

from typer import Option

from ddnd._cli import options
from ddnd._cli.output.streams import print_note, write_output
from ddnd._model.wording import counted


def generate(
    bodies: Annotated[int, Option(metavar="N", help="The number of bodies: sites with about 7 agents each.")] = 5,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same scenario.")] = 0,
    output: options.OutputFile = None,
    force: options.Force = False,
) -> None:
    """Write a random scenario that has a solution."""
    from ddnd._cli.output.progress_line import progress_if_slow
    from ddnd._files.scenario_file import dump_scenario
    from ddnd._model import generated_scenario

    with progress_if_slow(lambda: f"Generating {bodies:,} bodies"):
        scenario = generated_scenario.generate(bodies, seed)
        text = dump_scenario(scenario)
    write_output(text, output, force)
    if output:
        print_note(
            f"Wrote {output}: {counted(len(scenario.agents()), 'agent')}, {counted(len(scenario.lines), 'line')}."
        )
