"""The tables that `ddnd compare` prints."""

from collections.abc import Iterator

from ddnd._cli.output.streams import print_result
from ddnd._cli.output.text_table import TextTable, show_tables
from ddnd._compare.comparison import LEVELS, MEASURES, Comparison, Measurement

_COLUMNS = {
    "rounds": ("rounds", 1, ",.0f"),
    "simulated_seconds": ("simulated s", 1, ",.1f"),
    "messages": ("messages", 1, ",.0f"),
    "bytes": ("MB", 1e-6, ",.2f"),
    "wall_seconds": ("wall s", 1, ",.2f"),
}
"""Each measure's heading, factor and format."""


def show_comparison(comparison: Comparison) -> None:
    show_tables(comparison_tables(comparison))
    print_result()
    for entry in comparison.entries:
        if entry.status != "converged":
            print_result(f"{entry.name} ({entry.formulation}): {entry.status}. {entry.reason}")


def comparison_tables(comparison: Comparison) -> Iterator[TextTable]:
    headings = [_COLUMNS[measure][0] for measure in MEASURES]
    if rows := [row for group in comparison.groups() for entry in group for row in _effort_rows(entry)]:
        medium = "in memory" if comparison.transport == "memory" else "over MQTT"
        footnote = "ACE is ln of the mean error, against the optimum of the problem that the algorithm solves."
        timing = ", with free timing" if comparison.timing == "free" else ""
        title = f"Effort to reach each ACE on {comparison.scenario}, {medium}{timing}"
        if not timing and (free := [entry.name for entry in comparison.entries if entry.timing == "free"]):
            footnote += f" These ran with free timing: {', '.join(free)}."
        yield TextTable(title, ["algorithm", "solves", "ACE", *headings], rows, names=2, footnote=footnote)
    if ratios := [ratio for ratio in comparison.ratios() if ratio.measures]:
        # In lock-step every agent sends one message a round, so that ratio would repeat the rounds'.
        is_free = comparison.timing == "free"
        shown = [measure for measure in MEASURES if measure != ("simulated_seconds" if is_free else "messages")]
        rows = [
            [
                ratio.name,
                ratio.against,
                *(_ratio_range(ratio.measures.get(measure)) for measure in shown),
                _ratio_range(None if is_free else ratio.paper),
            ]
            for ratio in ratios
        ]
        footnote = "The paper's ratios are of termination times on its own system, whose coefficients we do not have."
        yield TextTable(
            "Ratios of effort, lowest to highest over the ACE levels",
            ["algorithm", "against", "rounds", "messages" if is_free else "simulated", "bytes", "wall", "paper"],
            rows,
            names=2,
            footnote=footnote if any(ratio.paper for ratio in ratios) else "",
        )


def _effort_rows(entry: Measurement) -> Iterator[list[str]]:
    for level in LEVELS:
        effort, cells = entry.effort(level), []
        for measure in MEASURES:
            _, factor, style = _COLUMNS[measure]
            value = getattr(effort, measure, None)
            cells.append("-" if value is None else format(value * factor, style))
        names = [entry.name, entry.formulation] if level == LEVELS[0] else ["", ""]
        yield [*names, str(level), *cells]


def _ratio_range(bounds: tuple[float, float] | None) -> str:
    if bounds is None:
        return "-"
    low, high = (f"{value:.{0 if bounds[1] >= 20 else 1 if bounds[1] >= 1 else 2}f}" for value in bounds)
    return low if low == high else f"{low}-{high}"
