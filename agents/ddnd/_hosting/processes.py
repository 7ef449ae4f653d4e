"""What agents need from the operating system: child processes, and enough open files."""

import asyncio
import os
import sys
from typing import Any

from ddnd._model.errors import InputError

_SPARE_DESCRIPTORS = 64


async def start_module(module: str, *arguments: str, **streams: Any) -> asyncio.subprocess.Process:
    """Run a module in a new process, with exactly the import path of this one."""
    command, environment = module_command(module, *arguments)
    return await asyncio.create_subprocess_exec(*command, env=environment, **streams)


def module_command(module: str, *arguments: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment for `start_module`.

    Without -P, a file such as `random.py` in the working folder would be imported in place of the real module.
    """
    return [sys.executable, "-P", "-m", module, *arguments], os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}


def reserve_descriptors(count: int) -> None:
    """Raise `ulimit -n` as far as `count` connections or pipes need. An InputError says if that is not allowed."""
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
