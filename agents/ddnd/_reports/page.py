"""Renders the report as one HTML page, which needs no other file, no network and no script."""

import json
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from math import floor, isfinite, log10
from pathlib import Path

from ddnd._model.result import PeriodResult
from ddnd._reference.grade import Grade
from ddnd._reports.report_data import ReportData, subject_of

MOST_ROWS = 2_000
_OPEN_ROWS = 30
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; }
h1 { margin-bottom: .2rem; overflow-wrap: anywhere; } h2 { margin: 2.2rem 0 .3rem; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1.2rem; }
dt, figcaption { color: #555; } dd { margin: 0; overflow-wrap: anywhere; }
figure { margin: 0; } img { display: block; max-width: 100%; height: auto; margin-top: .5rem; }
details { margin: .8rem 0; overflow-x: auto; } summary { cursor: pointer; font-weight: 600; }
table { border-collapse: collapse; margin-top: .4rem; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .8rem; text-align: right; border-bottom: 1px solid #e2e2e2; white-space: nowrap; }
th { border-color: #888; } .text { text-align: left; }
.notice { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .5rem .8rem; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render_page(data: ReportData, grade: Grade | None, figures: Iterable[tuple[Path, str, str]]) -> str:
    """Return the page's HTML. Each of `figures` is a file's path without its suffix, a heading and a caption."""
    name = escape(data.record.header.settings.run)
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{name} · ddnd report</title>\n<style>{_STYLE}</style>\n<h1>{name}</h1>",
        *(f'<p class="notice">{escape(text)}</p>' for text in _notices(data, grade)),
        "<dl>",
        *(f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in _facts(data, grade)),
        "</dl>",
        _commands(data),
        *(_figure(*figure) for figure in figures),
        "<h2>Numbers</h2>",
        _periods(data),
        *(_last_period(data, data.curves.periods[-1]) if data.curves.periods else ()),
        "</html>\n",
    ]
    return "\n".join(filter(None, parts))


def _notices(data: ReportData, grade: Grade | None) -> Iterator[str]:
    result = data.record.result
    if result is None:
        yield "The run is still going, or its process was killed. These are its last samples, not a result."
    elif result.status == "not_converged":
        reason = next((period.reason for period in result.periods if period.reason), "")
        yield f"The run stopped before it converged. Its last numbers are not a solution. {reason}".strip()
    elif result.status != "converged":
        yield (grade and grade.reference.periods[-1].reason) or f"The agents found the market {result.status}."


def _facts(data: ReportData, grade: Grade | None) -> Iterator[tuple[str, str]]:
    header, result, scenario = data.record.header, data.record.result, data.scenario
    settings = header.settings
    if result:
        yield "Status", f"{result.status.replace('_', ' ')} after {sum(p.rounds for p in result.periods):,} rounds"
    if result and result.status == "converged":
        total = sum(period.cost or 0.0 for period in result.periods)
        yield "Cost", _numbers([total], digits=7)[0] + (", summed over the periods" if scenario.periods > 1 else "")
    if grade and isfinite(grade.error) and result and result.status == "converged":
        yield "Error", f"{grade.error:.1e} of the largest value of its kind, against the central reference"
    elif grade and not isfinite(grade.error):
        yield "Reference", f"disagrees: {grade.where}"
    counts = f"bodies {len(scenario.bodies):,}, agents {len(data.network.agents):,}, lines {len(scenario.lines):,}"
    yield "Scenario", f"{scenario.name}: {counts}, periods {scenario.periods:,}"
    gains = "".join(f", {key} = {value:g}" for key, value in settings.gains.items())
    yield "Algorithm", f"{settings.algorithm}, for the {header.formulation} formulation{gains}"
    manner = f"{settings.transport}{', live' if settings.live else ''}"
    yield "Settings", f"{manner}, seed {settings.seed}, tolerance {settings.tolerance:g}"
    yield "Recorded", f"{header.started} by ddnd {header.version}"


def _figure(stem: Path, heading: str, caption: str) -> str:
    vector, bitmap = stem.with_suffix(".svg").read_bytes(), stem.with_suffix(".png").read_bytes()
    kind, content = ("svg+xml", vector) if len(vector) < 2 * len(bitmap) else ("png", bitmap)
    width = int.from_bytes(bitmap[16:20]) * 4 // 9  # The width in the PNG header, scaled from print to screen.
    image = f'<img alt="{heading}" width="{width}" src="data:image/{kind};base64,{b64encode(content).decode()}">'
    return f"<h2>{heading}</h2>\n<figure><figcaption>{caption}</figcaption>{image}</figure>"


def _commands(data: ReportData) -> str:
    shown = ("do", "round", "period", "id", "link", "agent", "line")
    rows = []
    for number, entry in enumerate(data.record.commands, start=1):
        rest = {key: value for key, value in entry.items() if key not in shown}
        details = ", ".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in rest.items())
        rows.append((str(number), f"{entry['round']:,}", str(entry["period"]), entry["do"], subject_of(entry), details))
    return _table("Commands", ("mark", "round", "period", "command", "on", "with"), rows, text=(3, 4, 5))


def _periods(data: ReportData) -> str:
    periods = data.record.result.periods if data.record.result else ()
    if data.scenario.periods == 1:
        return ""
    costs = _numbers([period.cost if period.status == "converged" else None for period in periods], digits=7)
    rows = [(str(i), period.status, f"{period.rounds:,}", costs[i]) for i, period in enumerate(periods)]
    return _table("Periods", ("period", "status", "rounds", "cost"), rows, text=(1,))


def _last_period(data: ReportData, period: PeriodResult) -> Iterator[str]:
    units, carriers = data.units, data.carriers
    when = f" in period {len(data.curves.periods) - 1}" if data.scenario.periods > 1 else ""
    for title, owner, table in (
        (f"Prices{when} ({units.price})", "body", period.prices),
        (f"Exports{when} ({units.power})", "body", period.exports if len(period.exports) > 1 else {}),
        (f"Injections{when} ({units.power})", "participant", period.injections),
    ):
        cells = iter(_numbers([values.get(carrier) for values in table.values() for carrier in carriers]))
        yield _table(title, (owner, *carriers), [(name, *(next(cells) for _ in carriers)) for name in table], text=(0,))
    lines = data.scenario.lines
    flows = _numbers([period.flows.get(name) for name in lines])
    rows = [
        (
            name,
            line.carrier,
            line.source,
            line.target,
            flow,
            "unlimited" if line.capacity is None else f"{line.capacity:g}",
        )
        for (name, line), flow in zip(lines.items(), flows, strict=True)
    ]
    columns = "line", "carrier", "from", "to", "flow", "capacity"
    yield _table(f"Flows{when} ({units.power})", columns, rows, text=(0, 1, 2, 3))


def _numbers(values: Sequence[float | None], digits: int = 5) -> list[str]:
    """Format numbers with the same decimals, chosen so that the largest has `digits` digits."""
    largest = max((abs(value) for value in values if value and isfinite(value)), default=1.0)
    decimals = min(max(digits - 1 - floor(log10(largest)), 0), 12)
    return ["" if value is None else f"{value:z,.{decimals}f}".replace("-", "−") for value in values]


def _table(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]], text: Sequence[int]) -> str:
    """Render a collapsible table. `text` lists the columns that hold no numbers."""

    def row(tag: str, cells: Sequence[str]) -> str:
        kinds = (' class="text"' if index in text else "" for index in range(len(cells)))
        inner = (f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(inner)}</tr>"

    if not rows:
        return ""
    body = "\n".join([row("th", columns), *(row("td", cells) for cells in rows[:MOST_ROWS])])
    rest = f"<p>The record's files have {len(rows) - MOST_ROWS:,} more rows.</p>" if len(rows) > MOST_ROWS else ""
    state = " open" if len(rows) <= _OPEN_ROWS else ""
    return f"<details{state}><summary>{escape(title)}</summary><table>\n{body}\n</table>{rest}</details>"
