"""The event loop that the agents run in."""

import asyncio
import gc
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

_T = TypeVar("_T")
_YOUNG_OBJECTS = 100_000


def run_blocking(coroutine: Coroutine[Any, Any, _T]) -> _T:
    """`asyncio.run`, on uvloop where there is one."""
    factory = None
    with suppress(ImportError):
        import uvloop

        factory = uvloop.new_event_loop
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(coroutine)


@contextmanager
def rare_collections(agents: int) -> Iterator[None]:
    """Frames die young and form no cycles, yet each full collection would walk every agent's objects."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], _YOUNG_OBJECTS, 100 * agents), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
