"""Writes the report on a record: draws each figure, and then the page."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from ddnd._model.errors import InputError
from ddnd._records.record import open_record
from ddnd._reference.grade import grade
from ddnd._reports.figures.style import paper_style, require_matplotlib, save_figure
from ddnd._reports.page import render_page
from ddnd._reports.report_data import read_report_data


def write_report(
    record_folder: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    unit: str | None = None,
) -> Path:
    """Write report.html and each figure as PNG and SVG into `out`, by default the record's folder `report`.

    `progress` is called with each figure's name before it is saved. `unit` is the unit of power, if not the
    scenario's own. Returns the page's path.
    """
    record = open_record(record_folder)
    require_matplotlib()
    from ddnd._reports.figures import rounds
    from ddnd._reports.figures.periods import day_figure
    from ddnd._reports.figures.trading import trading_figure

    data = read_report_data(record, unit or record.scenario.units.get("power", "MW"))
    run_grade = None
    if (result := record.result) and result.status != "not_converged":
        # A live run may have been stopped before its last period.
        run_grade = grade(record.scenario, result, record.header.formulation, until=len(result.periods))
    figures = (
        ("day", day_figure, "Period by period", "Each period's forecast, and the market that the agents settled on."),
        ("prices", rounds.prices_figure, "Prices", "Each body's price, as its router estimates it."),
        ("dispatch", rounds.dispatch_figure, "Dispatch", "One curve for each participant. Consumption is negative."),
        ("exports", rounds.exports_figure, "Exports", "The sum of each body's injections."),
        ("flows", rounds.flows_figure, "Flows", "Positive in the direction that the scenario gives each line."),
        ("residual", rounds.residual_figure, "Residual", "Each agent's own measure of its distance from equilibrium."),
        ("trading", trading_figure, "Trading map", "Exports and flows at the end. An arrow's width follows its flow."),
    )
    folder = record.folder / "report" if out is None else Path(out)
    drawn = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with paper_style():
            for name, draw, heading, caption in figures:
                if (figure := draw(data)) is not None:
                    if progress:
                        progress(name)
                    save_figure(figure, folder, name)
                    drawn.append((folder / name, heading, caption))
        page = folder / "report.html"
        page.write_bytes(render_page(data, run_grade, drawn).encode())
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Name another folder with --out.") from None
    return page
