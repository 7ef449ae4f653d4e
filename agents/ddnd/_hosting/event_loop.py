"""The event loop and the process that the agents run in."""

import asyncio
import gc
import os
import sys
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from ddnd._model.errors import InputError

_T = TypeVar("_T")
_YOUNG_OBJECTS = 100_000
_SPARE_DESCRIPTORS = 64


def run_blocking(coroutine: Coroutine[Any, Any, _T]) -> _T:
    """`asyncio.run`, on uvloop where there is one."""
    factory = None
    with suppress(ImportError):
        import uvloop

        factory = uvloop.new_event_loop
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(coroutine)


async def start_module(module: str, *arguments: str, **streams: Any) -> asyncio.subprocess.Process:
    """Run a module in a new process, which imports from where this one does and from nowhere else.

    Without -P, a file such as `random.py` in the working folder would be imported in place of the real module.
    """
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", module, *arguments, env=environment, **streams
    )


@contextmanager
def rare_collections(agents: int) -> Iterator[None]:
    """Frames die young and form no cycles, yet each full collection would walk every agent's objects."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], _YOUNG_OBJECTS, 100 * agents), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


def reserve_descriptors(count: int) -> None:
    """Raise `ulimit -n` as far as `count` connections or pipes need, or say that it cannot be."""
    if sys.platform == "win32":
        return
    import resource

    needed = count + _SPARE_DESCRIPTORS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            message = f"This run needs {needed} open files, and the limit is {hard}. Raise it: ulimit -n {needed}"
            raise InputError(message) from None
