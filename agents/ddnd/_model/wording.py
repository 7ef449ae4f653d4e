"""Helpers for the sentences that explain a result."""

from collections.abc import Iterable, Sequence
from itertools import groupby

_MAX_NAMES = 6


def join_names(names: Sequence[str]) -> str:
    """Join names as `A, B and C`, cut short if there are many."""
    if len(names) > _MAX_NAMES:
        names = [*names[: _MAX_NAMES - 1], f"{len(names) - _MAX_NAMES + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def join_clauses(clauses: Iterable[str], most: int = 4) -> str:
    """Join clauses as `a; b; c`, cut short if there are many."""
    kept = list(clauses)
    if len(kept) > most:
        kept[most - 1 :] = [f"and {len(kept) - most + 1} more like these"]
    return "; ".join(kept)


def name_periods(periods: Iterable[int]) -> str:
    """Name periods as `period 3` or `periods 3 to 6 and 9`."""
    ordered, spans = sorted(set(periods)), []
    for _, entries in groupby(enumerate(ordered), key=lambda entry: entry[1] - entry[0]):
        run = [str(period) for _, period in entries]
        spans += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return f"{'period' if len(ordered) == 1 else 'periods'} {join_names(spans)}"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:z.4g}"


def counted(number: int, noun: str, plural: str = "") -> str:
    """Write a count with its noun, such as `1 line` or `1,200 lines`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
