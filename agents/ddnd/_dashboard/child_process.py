"""Runs the dashboard of `ddnd run` in a process of its own, so that no browser can hold up the agents' loop."""

import os
import signal
import subprocess
import sys
import threading

from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.processes import module_command
from ddnd._model.errors import InputError
from ddnd._transport.broker import Broker, BrokerError

DEFAULT_PORT = 8080


class DashboardProcess:
    """It listens on loopback, at `port` or else at a free port. It needs no event loop, so it can outlast the run's."""

    def __init__(self, broker_url: str, run: str, port: int = DEFAULT_PORT) -> None:
        command, environment = module_command(__name__, broker_url, run, str(port))
        self._process = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def read_url(self) -> str:
        """Wait for the server to start, and return the page's URL."""
        assert self._process.stdout
        if not (url := self._process.stdout.readline().decode().strip()):
            raise InputError("--dashboard: the server did not start, for the reason above.")
        return url

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()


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
