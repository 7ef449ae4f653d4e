"""`--workers`: a share of the agents in a process of its own.

Frames cross the broker as ever. The pipes carry only the share's plan and commands one way, and what
listeners are told the other way. A worker ends when its pipe closes, so none outlives its launcher.
"""

import asyncio
import os
import pickle
import signal
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, BinaryIO

from ddnd._agent.outbox import Event, Outcome, Sample
from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.listener import Listener
from ddnd._hosting.mqtt_host import MqttHost
from ddnd._hosting.processes import start_module
from ddnd._hosting.run_config import RunConfig
from ddnd._model.errors import InputError
from ddnd._transport.broker import Broker, BrokerError

_RESTARTS = 3
_LENGTH_BYTES = 8


def _packed(item: object) -> bytes:
    data = pickle.dumps(item)
    return len(data).to_bytes(_LENGTH_BYTES, "big") + data


class Worker:
    """The launcher's side. A worker that is killed is started again, and rejoins the run."""

    def __init__(self, config: RunConfig, listeners: Sequence[Listener], broker: Broker) -> None:
        if config.shared.algorithm.__module__ == "__main__" or "<locals>" in config.shared.algorithm.__qualname__:
            raise InputError("--workers must be able to import the algorithm. Define it in a module of its own.")
        samplings = {listener.sampling for listener in listeners if listener.sampling}
        self._brief = _packed((config, samplings, broker))
        self._listeners = listeners
        self.process: asyncio.subprocess.Process | None = None
        self._commands: asyncio.StreamWriter | None = None
        self._stopped = False

    async def run(self) -> None:
        for _ in range(1 + _RESTARTS):
            if self._stopped or (status := await self.run_once()) == 0:
                return
        raise RuntimeError(f"A worker process keeps failing, last with status {status}.")

    def submit(self, command: Mapping[str, Any]) -> None:
        if self._commands:
            self._commands.write(_packed(command))

    def stop(self) -> None:
        self._stopped = True
        if self._commands:
            self._commands.close()

    async def run_once(self) -> int:
        """Start the process, pass on what it reports, and return its exit status."""
        pipe = asyncio.subprocess.PIPE
        self.process = process = await start_module(__name__, stdin=pipe, stdout=pipe)
        assert process.stdin
        assert process.stdout
        try:
            process.stdin.write(self._brief)
            self._commands = process.stdin
            if self._stopped:
                self.stop()
            with suppress(asyncio.IncompleteReadError):
                while True:
                    length = int.from_bytes(await process.stdout.readexactly(_LENGTH_BYTES), "big")
                    for hook, item in pickle.loads(await process.stdout.readexactly(length)):
                        if hook == "error":
                            raise item
                        for listener in self._listeners:
                            getattr(listener, hook)(item)
            return await process.wait()
        finally:
            self._commands = None
            process.stdin.close()
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.wait()


class _Forwarder(Listener):
    def __init__(self, output: BinaryIO) -> None:
        self._output = output
        self._batch: list[tuple[str, object]] = []

    def event(self, event: Event) -> None:
        self.forward("event", event)

    def sample(self, sample: Sample) -> None:
        self.forward("sample", sample)

    def outcome(self, outcome: Outcome) -> None:
        self.forward("outcome", outcome)

    def forward(self, hook: str, item: object) -> None:
        if not self._batch:
            asyncio.get_running_loop().call_soon(self.flush)
        self._batch.append((hook, item))

    def flush(self) -> None:
        batch, self._batch = self._batch, []
        with suppress(OSError):  # the launcher has gone, and the closed pipe is about to stop us
            self._output.write(_packed(batch))
            self._output.flush()


def _read(source: BinaryIO) -> Any:
    length = int.from_bytes(source.read(_LENGTH_BYTES), "big")
    return pickle.loads(source.read(length)) if length else None


async def _work(source: BinaryIO, output: BinaryIO) -> None:
    config, samplings, broker = _read(source)
    forwarder = _Forwarder(output)
    requests = [Listener() for _ in samplings]
    for request, sampling in zip(requests, samplings, strict=True):
        request.sampling = sampling
    host = MqttHost(config, [forwarder, *requests], broker, whole=True)
    loop = asyncio.get_running_loop()

    def obey() -> None:
        with suppress(RuntimeError):  # the loop has closed
            while command := _read(source):
                loop.call_soon_threadsafe(host.command_handler.submit, command)
            loop.call_soon_threadsafe(host.stop)

    threading.Thread(target=obey, daemon=True).start()
    try:
        await host.run()
    except (InputError, BrokerError) as error:
        forwarder.forward("error", error)
    finally:
        forwarder.flush()


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher hears Ctrl-C too, and stops us in good order
    source, output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # an algorithm's prints must not land in the pipe
    run_blocking(_work(source, output))


if __name__ == "__main__":
    _main()
