"""Sets up the event loop and the garbage collector for running agents."""

import asyncio
import gc
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

_T = TypeVar("_T")
_MIN_GC_THRESHOLD = 100_000


def run_blocking(coroutine: Coroutine[Any, Any, _T]) -> _T:
    """Run a coroutine as `asyncio.run` does, but on uvloop if that is installed."""
    factory = None
    with suppress(ImportError):
        import uvloop

        factory = uvloop.new_event_loop
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(coroutine)


@contextmanager
def infrequent_garbage_collection(agents: int) -> Iterator[None]:
    """Collect less often: frames are short-lived and form no cycles, and a full collection visits every agent."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], _MIN_GC_THRESHOLD, 100 * agents), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
