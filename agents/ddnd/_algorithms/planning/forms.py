"""The form that a planner expects of its next message. A message from a broker is checked against it first.

form                    what fits it
a dict of forms         a dict with exactly these keys
a tuple of forms        a sequence with one item for each
a list of one form      a sequence of any length
a type                  a value of exactly that type
`Array`                 an array of floats with this shape
`Either`                whatever fits one of its forms
a function              a value for which it returns True
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ddnd._model.errors import listing


@dataclass(frozen=True, slots=True)
class Array:
    shape: tuple[int, ...]
    may_be_infinite: bool = False


@dataclass(frozen=True, slots=True)
class Either:
    first: "Form"
    second: "Form"


Form: TypeAlias = dict[str, "Form"] | tuple["Form", ...] | list["Form"] | type | Array | Either | Callable[[Any], bool]


def fits(value: Any, form: Form, checks_numbers: bool = True) -> bool:
    """Without `checks_numbers`, an array may hold NaN and infinities."""
    if isinstance(form, Array):
        if not (isinstance(value, np.ndarray) and value.shape == form.shape):
            return False
        return not checks_numbers or bool(
            not np.isnan(value).any() if form.may_be_infinite else np.isfinite(value).all()
        )
    if isinstance(form, dict):
        has_keys = isinstance(value, Mapping) and value.keys() == form.keys()
        return has_keys and all(fits(value[key], inner, checks_numbers) for key, inner in form.items())
    if isinstance(form, list | tuple):
        if not isinstance(value, list | tuple):
            return False
        forms = form * len(value) if isinstance(form, list) else form
        return len(value) == len(forms) and all(map(fits, value, forms, [checks_numbers] * len(forms)))
    if isinstance(form, Either):
        return fits(value, form.first, checks_numbers) or fits(value, form.second, checks_numbers)
    return type(value) is form if isinstance(form, type) else form(value)


def is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**48


def one_of(*words: str) -> Form:
    return lambda value: isinstance(value, str) and value in words


def outline(message: Any) -> str:
    """The keys of a message or of a form, with the shapes of its arrays."""
    if isinstance(message, Either):
        return f"{outline(message.first)} or {outline(message.second)}"
    keys = (f"{key} {item.shape}" if hasattr(item, "shape") else key for key, item in message.items())
    return f"[{listing(keys)}]"
