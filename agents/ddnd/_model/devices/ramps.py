"""Ramps, equations (8) and (9): the largest change of a variable from one period to the next."""

from math import inf
from operator import neg

from ddnd._model.devices.base import clip
from ddnd._model.fields import at
from ddnd._model.program import Constraint, Term, Values, Variable, Window


def with_ramp(
    variable: Variable, window: Window, ramp: Values | None, before: float | None
) -> tuple[Variable, tuple[Constraint, ...]]:
    """Apply a ramp to a programme's first variable. `before` is its value before the window, if that is known."""
    if ramp is None:
        return variable, ()
    if before is not None:
        step = at(ramp, window.first)
        variable = narrowed_at_first(variable, window, before - step, before + step, "ramp")
    if window.length == 1:
        return variable, ()
    low, high = window.with_first(window.apply(neg, ramp), -inf), window.with_first(window.of(ramp), inf)
    return variable, (Constraint("ramp", (Term(0), Term(0, -1.0, lagged=True)), low, high),)


def narrowed_at_first(variable: Variable, window: Window, least: float, most: float, cause: str) -> Variable:
    """Keep the first period's value between `least` and `most`, or at the variable's limit that is nearest to them."""
    low, high = at(variable.low, 0), at(variable.high, 0)
    least, most = clip(least, low, high), clip(most, low, high)
    return variable._replace(
        low=window.with_first(variable.low, least),
        high=window.with_first(variable.high, most),
        names=variable.names._replace(first=(cause if least > low else "", cause if most < high else "")),
    )
