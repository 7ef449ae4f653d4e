"""`ddnd report`: draws a recorded run as figures and a page."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ddnd._cli.output.streams import print_note, print_result


def report(
    record: Annotated[Path, Argument(metavar="DIR", help="A folder that `ddnd run --out` wrote.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder to write to. Default: `report` inside the record.")
    ] = None,
    unit: Annotated[
        str | None, Option(metavar="TEXT", help="The unit of power, for the axes. Default: from `units`, or MW.")
    ] = None,
) -> None:
    """Write a report on a recorded run: one HTML page, and each figure as PNG and SVG."""
    from ddnd._reports.report import write_report

    print_result(str(write_report(record, out, lambda name: print_note(f"Drawing {name}.png and {name}.svg"), unit)))
