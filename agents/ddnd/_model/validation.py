"""Check plain data against a model, and say what is wrong with it in a user's words."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ddnd._model.errors import FieldError, InputError, KeyPath, quoted

T = TypeVar("T")
Locate = Callable[[KeyPath], str]
"""Gives the file and line of a path."""

_MAX_SHOWN = 8
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def validated(validate: Callable[[Any], T], data: object, locate: Locate | None = None) -> T:
    """The validated data, or an `InputError` with one line for each problem."""
    try:
        return validate(data)
    except ValidationError as error:
        problems = [_explain(details) for details in error.errors(include_url=False)]
    except FieldError as problem:
        problems = [(problem.path, str(problem))]
    lines = [
        ": ".join(filter(None, (locate(path) if locate else "", _format_path(path), message)))
        for path, message in problems[:_MAX_SHOWN]
    ]
    if len(problems) > _MAX_SHOWN:
        lines.append(f"… and {len(problems) - _MAX_SHOWN} more problems.")
    raise InputError("\n".join(lines))


def _format_path(path: KeyPath) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{_format_key(step)}" for step in path)
    return "".join(steps).removeprefix(".")


def _format_key(key: str) -> str:
    return key if key.isprintable() and 0 < len(key) < 80 else quoted(key)


def _explain(details: ErrorDetails) -> tuple[KeyPath, str]:
    path, context, found = details["loc"], details.get("ctx", {}), quoted(details["input"])
    if cause := context.get("error"):
        return path + getattr(cause, "path", ()), str(cause)
    if details["type"] == "missing":
        return path[:-1], f"`{path[-1]}` is missing. Add it, with a value."
    if details["type"] == "tuple_type":
        return path, f"expected a list, but found {found}. Write [first, second, …], or one `- item` a line."
    for key, words in _BOUNDS.items():
        if key in context:
            return path, f"{found} is out of range. Make it {words} {context[key]:g}."
    return path, f"{details['msg']}, but found {found}."
