"""Starts a run's agents on a transport, and gathers their result. It takes no part in the market."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from secrets import token_hex
from typing import Any

from ddnd._agent.outbox import Event
from ddnd._hosting.command_handler import CommandHandler
from ddnd._hosting.event_loop import rare_collections
from ddnd._hosting.host import Host
from ddnd._hosting.listener import Listener
from ddnd._hosting.mqtt_host import MqttHost
from ddnd._hosting.processes import reserve_descriptors
from ddnd._hosting.result_collector import ResultCollector
from ddnd._hosting.run_config import RunConfig, configure_run
from ddnd._hosting.settings import Settings
from ddnd._hosting.workers import Worker
from ddnd._model.commands import parse_command
from ddnd._model.errors import InputError
from ddnd._model.result import RunResult
from ddnd._model.scenario import Scenario
from ddnd._transport.broker import Broker
from ddnd._transport.embedded_broker import embedded_broker


class _Answers(Listener):
    """Matches acknowledgements to the commands that wait for them."""

    def __init__(self) -> None:
        self.awaited: dict[str, asyncio.Future[Event]] = {}

    def event(self, event: Event) -> None:
        answer = self.awaited.pop(event.get("command", {}).get("id"), None)
        if answer and not answer.done():
            answer.set_result(event)

    def finished(self, result: RunResult) -> None:
        for answer in self.awaited.values():
            if not answer.done():
                answer.set_result({"event": "refused", "reason": "the run has ended."})


class Run:
    """One run, or this process's part of one."""

    def __init__(
        self,
        config: RunConfig,
        settings: Settings,
        listeners: Sequence[Listener] = (),
        *,
        part: bool = False,
        wait: float = 0.0,
        accounts: Mapping[str, tuple[str, str]] | None = None,
    ) -> None:
        """A `part` has the run's other agents in processes that it did not start.

        `wait` is the seconds to wait for the broker. With `accounts`, a user name and password for
        each agent, every agent has a connection of its own.
        """
        self.config, self.settings = config, settings
        self._part, self._wait, self._accounts = part, wait, accounts
        self._collector = ResultCollector(agent.name for agent in config.agents)
        self._answers = _Answers()
        self._listeners = [self._collector, self._answers, *listeners]
        self._hosts: list[Host | Worker] = []
        self._command_handlers: list[Callable[[Mapping[str, Any]], None]] = []
        self._under_way = asyncio.Event()
        self._stopped = self._finished = False

    def add_listener(self, listener: Listener) -> None:
        """Call it before `finish`."""
        self._listeners.append(listener)

    def overrule(self, result: RunResult) -> None:
        """Tell the listeners of a status that the central reference has put in place of the agents'."""
        for listener in self._listeners:
            listener.overruled(result)

    async def finish(self) -> RunResult:
        """Run to the end, or until `stop`. Raises InputError or BrokerError."""
        try:
            async with AsyncExitStack() as stack:
                stack.enter_context(rare_collections(len(self.config.agents)))
                broker = None
                if self.settings.transport == "mqtt":
                    reserve_descriptors(len(self._accounts or ()) + 3 * self.settings.workers)
                    url = self.settings.broker
                    broker = Broker.parse(url) if url else await stack.enter_async_context(embedded_broker())
                self._build(broker)
                for listener in self._listeners:
                    listener.started(self.config.shared.run, broker.url if broker else None)
                await self._run_hosts()
        finally:
            self._finished = True
            self._under_way.set()
            result = self.result()
            for listener in self._listeners:
                listener.finished(result)
        return result

    def result(self) -> RunResult:
        """What the agents have settled so far."""
        return self._collector.result()

    def stop(self) -> None:
        """End the run where it stands. `finish` then returns what there is."""
        self._stopped = True
        for host in self._hosts:
            host.stop()

    async def send(self, command: Mapping[str, Any]) -> Event:
        """Give the agents a command, and return their `applied` or `queued` event. A refusal is an InputError."""
        data = {"id": token_hex(6), **parse_command(command).as_json()}
        await self._under_way.wait()
        if self._finished:
            raise InputError("the run has ended, and takes no more commands.")
        answer: asyncio.Future[Event] = asyncio.get_running_loop().create_future()
        self._answers.awaited[data["id"]] = answer
        for submit in self._command_handlers:
            submit(data)
        event = await answer
        if event["event"] == "refused":
            raise InputError(event["reason"])
        return event

    def _build(self, broker: Broker | None) -> None:
        config, listeners, workers = self.config, self._listeners, self.settings.workers
        if broker is None:
            host = Host(config, listeners)
            self._hosts, self._command_handlers = [host], [CommandHandler(host).submit]
        elif workers > 1:
            shares = [config.shard(index, workers) for index in range(workers)]
            processes = [Worker(share, listeners, broker) for share in shares if share.agents]
            self._hosts, self._command_handlers = [*processes], [process.submit for process in processes]
        else:
            logins = [
                (config.subset([name]), replace(broker, username=username, password=password))
                for name, (username, password) in (self._accounts or {}).items()
            ] or [(config, broker)]
            mqtt_hosts = [MqttHost(share, listeners, login, self._wait, not self._part) for share, login in logins]
            for host in mqtt_hosts:
                host.command_handler.takes_newcomers = not self._accounts
            self._hosts, self._command_handlers = [*mqtt_hosts], [host.command_handler.submit for host in mqtt_hosts]
        if self._stopped:
            self.stop()

    async def _run_hosts(self) -> None:
        tasks = [asyncio.create_task(host.run()) for host in self._hosts]
        self._under_way.set()
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        finally:
            self.stop()
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
        for outcome in outcomes:
            if outcome:
                raise outcome


async def launch(scenario: Scenario, settings: Settings, listeners: Sequence[Listener] = ()) -> RunResult:
    """Run a whole scenario."""
    return await Run(configure_run(scenario, settings), settings, listeners).finish()
