"""`ddnd import`: converts a MATPOWER case to a scenario."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ddnd._cli import options
from ddnd._cli.output.number_format import counted
from ddnd._cli.output.streams import print_note, write_output
from ddnd._model.errors import InputError


def import_(
    case: Annotated[Path, Argument(metavar="FILE.m", help="A MATPOWER case.")],
    output: options.OutputFile = None,
    single_body: Annotated[
        bool, Option("--single-body", help="Merge all buses into one body (site), with no lines.")
    ] = False,
    line_cost: Annotated[
        float | None,
        Option(metavar="A", help="Give every line the cost A * flow^2. Default: derived from its resistance."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Turn a MATPOWER case into a scenario, and say what is left out."""
    from ddnd._files.matpower.importer import import_matpower
    from ddnd._files.scenario_file import dump_scenario

    scenario, remarks = import_matpower(case, single_body, line_cost)
    if output and output.exists() and output.samefile(case):
        raise InputError(f"{output}: this is the case itself. Name another file, such as {case.stem}.yaml.")
    write_output(dump_scenario(scenario), output, force)
    for remark in remarks:
        print_note(f"note: {remark}")
    if output:
        size = f"{counted(len(scenario.bodies), 'body', 'bodies')}, {counted(len(scenario.lines), 'line')}"
        print_note(f"Wrote {output}: {size}.")
