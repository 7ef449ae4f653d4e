"""Runs the dashboard of `ddnd run` in a process of its own, so that no browser can hold up the agents' loop."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.processes import start_module
from ddnd._model.errors import InputError
from ddnd._transport.broker import Broker, BrokerError

DEFAULT_PORT = 8080
_LAST_LOOK_SECONDS = 1.0
"""How long the server outlasts its run, so that an open page can fetch the final state."""


@asynccontextmanager
async def dashboard_process(broker_url: str, run: str, port: int = DEFAULT_PORT) -> AsyncIterator[str]:
    """Start the process, and yield the page's URL. It listens on loopback, at `port` or else at a free port."""
    pipe = asyncio.subprocess.PIPE
    process = await start_module(__name__, broker_url, run, str(port), stdin=pipe, stdout=pipe)
    assert process.stdout
    try:
        if not (url := (await process.stdout.readline()).decode().strip()):
            raise InputError("--dashboard: the server did not start, for the reason above.")
        try:
            yield url
        finally:
            await asyncio.sleep(_LAST_LOOK_SECONDS)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


def _end_with_parent() -> None:
    """Exit when standard input closes, which happens however the parent ends. There is no state to save."""
    os.read(0, 1)
    os._exit(0)


def _main(broker_url: str, run: str, port: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent gets Ctrl-C too, and ends this process.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    from ddnd._dashboard.server import ServerOptions, serve

    def announce(url: str) -> None:
        print(url, flush=True)
        if sys.platform != "win32":
            os.nice(5)  # If there are too few cores, the agents have priority.

    try:
        run_blocking(serve(Broker.parse(broker_url), ServerOptions(run=run, ports=(int(port), 0)), announce))
    except (InputError, BrokerError) as error:
        sys.exit(f"Dashboard: {error}")


if __name__ == "__main__":
    _main(*sys.argv[1:])
