"""The elements of the report's page, as HTML. All text is escaped here."""

import re
from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

from ddnd._reports.tables.table import Table

_PIXELS_PER_INCH = 130
_HYPHEN_AS_MINUS = re.compile(r"(?<!\w)-(?=\d)")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; }
h1 { margin-bottom: .4rem; } h2 { margin: 2.4rem 0 .3rem; border-top: 1px solid #ddd; padding-top: 1rem; }
h3 { margin: 1.4rem 0 .2rem; font-size: 1rem; } h1, p, dd { overflow-wrap: anywhere; } p { margin: .3rem 0; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1.2rem; } dd { margin: 0; }
dt, .note { color: #555; } nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; } a { color: #0072B2; }
.panels { display: flex; flex-wrap: wrap; align-items: start; margin-top: .5rem; }
img { display: block; max-width: 100%; height: auto; }
wbr { display: none; }
.scroll { overflow-x: auto; max-width: 100%;  /* A shadow shows that there is more to the right. */
  background: linear-gradient(to left, #fff 50%, #fff0) right / 2.4rem 100% no-repeat local,
    linear-gradient(to left, #0004, #0000) right / .9rem 100% no-repeat; }
details { margin: .8rem 0; } summary { cursor: pointer; font-weight: 600; }
table { border-collapse: collapse; margin: .3rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #e2e2e2; white-space: nowrap; }
th { border-color: #888; white-space: pre-line; vertical-align: bottom; line-height: 1.25; } .text { text-align: left; }
tr > :first-child { position: sticky; left: 0; background: #fff; padding-left: 0; }
.notice { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .5rem .8rem; }
@media (max-width: 36rem) {
  body { margin-top: 1rem; } table { font-size: 12px; } th, td { padding: .2rem .25rem; }
  td.text { white-space: normal; } wbr { display: inline; }
}
"""


@dataclass(frozen=True, slots=True)
class Picture:
    """One panel of a figure."""

    section: str
    title: str
    inches: float
    png: bytes


def document(title: str, parts: Iterable[str]) -> str:
    head = (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)} · ddnd report</title>\n<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>",
    )
    return "\n".join(filter(None, (*head, *parts, "</html>\n")))


def paragraph(text: str, style: str = "note") -> str:
    return text and f'<p class="{style}">{escape(text)}</p>'


def definitions(entries: Iterable[tuple[str, str]]) -> str:
    return "<dl>" + "\n".join(f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in entries) + "</dl>"


def sections(contents: Iterable[tuple[str, Iterable[str]]]) -> str:
    """Each heading that has anything below it, after a row of links to them all."""
    bodies = {heading: body for heading, parts in contents if (body := "\n".join(filter(None, parts)))}
    links = (f'<a href="#s{number}">{escape(heading)}</a>' for number, heading in enumerate(bodies))
    blocks = (f'<h2 id="s{number}">{escape(heading)}</h2>\n{bodies[heading]}' for number, heading in enumerate(bodies))
    return "\n".join([f"<nav>{' '.join(links)}</nav>", *blocks])


def collapsed(summary: str, content: str) -> str:
    return content and f"<details><summary>{escape(summary)}</summary>\n{content}</details>"


def subheading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def panels(pictures: Sequence[Picture], caption: str) -> str:
    """The pictures side by side, or one below the other on a narrow screen."""

    def image(picture: Picture) -> str:
        source, width = f"data:image/png;base64,{b64encode(picture.png).decode()}", picture.inches * _PIXELS_PER_INCH
        return f'<img alt="{escape(picture.title)}" width="{width:.0f}" src="{source}">'

    return f'{paragraph(caption)}<div class="panels">{"".join(map(image, pictures))}</div>' if pictures else ""


def grid(table: Table) -> str:
    """A table without its title."""

    def row(tag: str, cells: Sequence[str]) -> str:
        names = (f'<{tag} class="text">{_breakable(cell)}</{tag}>' for cell in cells[: table.names])
        numbers = (f"<{tag}>{escape(_HYPHEN_AS_MINUS.sub('−', cell))}</{tag}>" for cell in cells[table.names :])
        return f"<tr>{''.join((*names, *numbers))}</tr>"

    rows = "\n".join([row("th", table.header), *(row("td", cells) for cells in table.rows)])
    return f'<div class="scroll"><table>\n{rows}\n</table></div>{paragraph(table.footnote)}'


def _breakable(name: str) -> str:
    """On a narrow screen, an agent's name may break after that of its body."""
    return escape(name).replace("/", "/<wbr>")
