"""The work of `ddnd compare`, and its tables."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ddnd._cli.output.comparison_tables import show_comparison
from ddnd._cli.output.progress_line import ProgressLine
from ddnd._cli.output.streams import NO_SOLUTION, print_json, print_note
from ddnd._cli.signals import stop_on_signal
from ddnd._compare.comparison import Comparison, Measurement
from ddnd._compare.figure import draw_comparison
from ddnd._compare.files import claim_folder, write_comparison
from ddnd._compare.trial import Trial
from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.settings import Settings
from ddnd._model.errors import InputError
from ddnd._model.scenario import Scenario


def run_comparison(scenario: Scenario, everyone: Sequence[Settings], out: Path | None, as_json: bool) -> None:
    trials = [Trial(scenario, settings) for settings in everyone]
    if out:
        claim_folder(out)
    if scenario.periods > 1:
        print_note(f"Comparing the first of {scenario.periods} periods.")
    entries, signal = run_blocking(_measure(trials))
    comparison = Comparison(scenario.name, everyone[0].transport, entries)
    if as_json:
        print_json(comparison.as_json())
    else:
        show_comparison(comparison)
    if out:
        write_comparison(comparison, out)
        try:
            if comparison.groups():
                draw_comparison(comparison, out)
        except InputError as error:
            print_note(f"The figure is left out. {error}")
        print_note(f"Written to {out}: {', '.join(sorted(path.name for path in out.iterdir()))}")
    if signal or not any(entry.efforts for entry in entries):
        sys.exit(128 + signal if signal else NO_SOLUTION)


async def _measure(trials: Sequence[Trial]) -> tuple[list[Measurement], int | None]:
    """One at a time, so that none slows another. A signal ends the comparison with what there is."""
    entries: list[Measurement] = []
    progress_line = ProgressLine(sys.stderr)

    def stop() -> None:
        for trial in trials:
            trial.stop()

    def tell(label: str, round: int, ace: float) -> None:
        progress_line.update(f"{label}  round {round:,}  ACE {ace:.1f}", urgent=round == 0)

    try:
        with stop_on_signal(stop) as signals:
            for number, trial in enumerate(trials, start=1):
                if not signals:
                    entries.append(await trial.measure(partial(tell, f"[{number}/{len(trials)}] {trial.name}")))
    finally:
        progress_line.close()
    return entries, next(iter(signals), None)
