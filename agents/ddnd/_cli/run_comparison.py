"""The work of `ddnd compare`, and its tables."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from ddnd._cli.output.streams import NO_SOLUTION, note, say, say_json
from ddnd._cli.output.text_table import Table, Ticker, show_tables
from ddnd._cli.signals import stop_on_signal
from ddnd._compare.comparison import LEVELS, MEASURES, Comparison, Entry, Trial
from ddnd._compare.figure import draw_comparison
from ddnd._compare.files import claim_folder, write_comparison
from ddnd._hosting.launcher import run_blocking
from ddnd._hosting.settings import Settings
from ddnd._model.errors import InputError
from ddnd._model.scenario import Scenario

_COLUMNS = {
    "rounds": ("rounds", 1, ",.0f"),
    "simulated_seconds": ("simulated s", 1, ",.1f"),
    "messages": ("messages", 1, ",.0f"),
    "bytes": ("MB", 1e-6, ",.2f"),
    "wall_seconds": ("wall s", 1, ",.2f"),
}
"""Each measure's heading, factor and format."""


def run_comparison(scenario: Scenario, everyone: Sequence[Settings], out: Path | None, as_json: bool) -> None:
    trials = [Trial(scenario, settings) for settings in everyone]
    if out:
        claim_folder(out)
    if scenario.periods > 1:
        note(f"Comparing the first of {scenario.periods} periods.")
    entries, signal = run_blocking(_measure(trials))
    comparison = Comparison(scenario.name, everyone[0].transport, entries)
    if as_json:
        say_json(comparison.as_json())
    else:
        show_comparison(comparison)
    if out:
        write_comparison(comparison, out)
        try:
            if comparison.groups():
                draw_comparison(comparison, out)
        except InputError as error:
            note(f"The figure is left out. {error}")
        note(f"Written to {out}: {', '.join(sorted(path.name for path in out.iterdir()))}")
    if signal or not any(entry.efforts for entry in entries):
        sys.exit(128 + signal if signal else NO_SOLUTION)


def show_comparison(comparison: Comparison) -> None:
    show_tables(comparison_tables(comparison))
    say()
    for entry in comparison.entries:
        if entry.status != "converged":
            say(f"{entry.name} ({entry.formulation}): {entry.status}. {entry.reason}")


def comparison_tables(comparison: Comparison) -> Iterator[Table]:
    headings = [_COLUMNS[measure][0] for measure in MEASURES]
    if rows := [row for group in comparison.groups() for entry in group for row in _effort_rows(entry)]:
        medium = "in memory" if comparison.transport == "memory" else "over MQTT"
        footnote = "ACE is ln of the mean error, each against the optimum of the problem that it solves."
        title = f"To reach each ACE on {comparison.scenario}, {medium}"
        yield Table(title, ["algorithm", "solves", "ACE", *headings], rows, names=2, footnote=footnote)
    if ratios := [ratio for ratio in comparison.ratios() if ratio.measures]:
        # Every agent sends one message a round, so that ratio would repeat the rounds'.
        shown = [measure for measure in MEASURES if measure != "messages"]
        rows = [
            [ratio.name, ratio.against, *(_span(ratio.measures.get(measure)) for measure in shown), _span(ratio.paper)]
            for ratio in ratios
        ]
        footnote = "The paper's ratios are of termination times on its own system, whose coefficients we do not have."
        yield Table(
            "Times as much spent, least to most over the levels",
            ["algorithm", "against", "rounds", "simulated", "bytes", "wall", "paper"],
            rows,
            names=2,
            footnote=footnote if any(ratio.paper for ratio in ratios) else "",
        )


async def _measure(trials: Sequence[Trial]) -> tuple[list[Entry], int | None]:
    """One at a time, so that none slows another. A signal ends the comparison with what there is."""
    entries: list[Entry] = []
    ticker = Ticker(sys.stderr)

    def stop() -> None:
        for trial in trials:
            trial.stop()

    def tell(label: str, round: int, ace: float) -> None:
        ticker.update(f"{label}  round {round:,}  ACE {ace:.1f}", urgent=round == 0)

    try:
        with stop_on_signal(stop) as signals:
            for number, trial in enumerate(trials, start=1):
                if not signals:
                    entries.append(await trial.measure(partial(tell, f"[{number}/{len(trials)}] {trial.name}")))
    finally:
        ticker.close()
    return entries, next(iter(signals), None)


def _effort_rows(entry: Entry) -> Iterator[list[str]]:
    for level in LEVELS:
        effort, cells = entry.effort(level), []
        for measure in MEASURES:
            _, factor, style = _COLUMNS[measure]
            value = getattr(effort, measure, None)
            cells.append("-" if value is None else format(value * factor, style))
        names = [entry.name, entry.formulation] if level == LEVELS[0] else ["", ""]
        yield [*names, str(level), *cells]


def _span(bounds: tuple[float, float] | None) -> str:
    if bounds is None:
        return "-"
    low, high = (f"{value:.{0 if bounds[1] >= 20 else 1 if bounds[1] >= 1 else 2}f}" for value in bounds)
    return low if low == high else f"{low}-{high}"
