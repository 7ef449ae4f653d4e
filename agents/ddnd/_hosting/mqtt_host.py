"""A host that sends all frames through an MQTT broker over one connection, and handles real faults.

An agent that is kept waiting sends its frames again, in case one was lost. When a neighbour's process has gone, the
host first waits for it, because a run that is not live should end at the whole network's answer. After a timeout it
goes on without that neighbour. A process that comes back skips ahead to its neighbours' round.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from math import inf

from pydantic import ValidationError

from ddnd._agent.outbox import Event, Outcome
from ddnd._hosting import timeouts
from ddnd._hosting.command_handler import CommandHandler
from ddnd._hosting.host import Host, HostedAgent
from ddnd._hosting.listener import Listener
from ddnd._hosting.name_claims import Claim
from ddnd._hosting.run_config import RunConfig
from ddnd._hosting.senders import Sender, Senders
from ddnd._hosting.telemetry import Telemetry
from ddnd._model.errors import InputError, quoted
from ddnd._transport.broker import Broker, BrokerError
from ddnd._transport.connection import Connection
from ddnd._transport.frames import LARGEST_FRAME, Codec, Frame, encode
from ddnd._transport.payloads import StatusReport
from ddnd._transport.topics import Topics

_TICK = 0.25
_REMINDER_SECONDS = 10.0


class MqttHost(Host):
    def __init__(
        self,
        config: RunConfig,
        listeners: Sequence[Listener],
        broker: Broker,
        wait: float = 0.0,
        ends_run: bool = False,
    ) -> None:
        """`wait` is the seconds allowed for the first connection. With `ends_run`, the run ends with this process."""
        super().__init__(config, listeners)
        self.command_handler = CommandHandler(self)
        self._wait, self._ends_run = wait, ends_run
        self._topics = topics = Topics(self.shared.run)
        self._codec = Codec(self.shared.algorithm.Message)
        self._senders = Senders()
        self._timeouts = timeouts.Timeouts(self.shared, self._senders, broker.url, wait)
        self._state_topics: dict[str, str] = {}
        self._now = 0.0
        """The seconds that this process has spent running and connected to the broker."""
        self._progress: dict[str, tuple[int, float]] = {}
        """Each agent's latest round, and the time at which that round was first seen."""
        self._reported_drops = 0
        gone = Claim(process_id=self.process_id, gone=True)
        self._last_will = topics.of("presence", config.agents[0].name), gone.payload()
        self._connection = Connection(broker, self._receive, self._on_connect, self._last_will)
        self._telemetry = Telemetry(self, topics, self._connection)
        self._connection.subscribe([topics.of("control"), topics.all("presence"), *self._telemetry.filters()])
        self._subscribe_to(list(self.receivers))
        if not ends_run:
            self._connection.subscribe([topics.of("status")], required=False)

    async def run(self) -> None:
        background: list[asyncio.Task[None]] = []
        has_input_error = False
        try:
            opening = asyncio.create_task(self._connection.open(self._wait))
            await self._await_unless_stopped(opening)
            if self._connection.connected:
                background = [asyncio.create_task(self._stay_connected()), asyncio.create_task(self._run_timers())]
            await super().run()
            await self._wait_for_neighbours_to_end()
        except InputError:
            has_input_error = True  # Another process may hold these agents' names, and its telemetry must stay.
            raise
        finally:
            for task in background:
                task.cancel()
            if not (has_input_error or self._is_too_late()):
                self._telemetry.publish_final(self._ends_run or self._has_finished())
            self._connection.publish(*self._last_will)
            await self._connection.close()

    def send(self, sender: str, frame: Frame) -> None:
        if (topic := self._state_topics.get(sender)) is None:
            topic = self._state_topics[sender] = self._topics.of("state", sender)
        if len(payload := encode(frame)) > LARGEST_FRAME:
            size = f"{len(payload):,} bytes, and the limit is {LARGEST_FRAME:,}"
            self.stop(InputError(f"{quoted(sender)} has a message of {size}. Use --transport memory."))
        self._connection.publish(topic, payload)

    def announce(self, event: Event) -> None:
        super().announce(event)
        if event.get("scripted"):  # A scenario's device data is private, so it must not reach the broker.
            event = {**event, "command": {k: v for k, v in event["command"].items() if k not in ("values", "device")}}
        self._connection.publish(self._topics.of("events"), encode(event))

    def on_outcome(self, hosted: HostedAgent, outcome: Outcome) -> None:
        super().on_outcome(hosted, outcome)
        if not (self._stopped.is_set() and self._is_too_late()):
            self._telemetry.publish_outcome(hosted, outcome)

    def on_link(self, hosted: HostedAgent, neighbour: str) -> None:
        self._subscribe_to([neighbour, *(name for name in [hosted.agent.name] if name in self.receivers)])
        super().on_link(hosted, neighbour)

    def _subscribe_to(self, names: list[str]) -> None:
        topics = {self._topics.of("state", name): name for name in names}
        for topic, name in topics.items():
            sender = self._senders.by_topic.setdefault(topic, Sender(name, heard_at=self._now))
            if name in self.agents:
                sender.local, sender.process_id = True, self.process_id
        self._connection.subscribe(topics)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        sender = self._senders.by_topic.get(topic)
        if sender is None or retained or len(payload) > LARGEST_FRAME:
            self._receive_other(topic, payload, retained)
            return
        try:
            frame = self._codec.decode(payload)
        except ValueError as error:
            self._reject(sender, payload, error)
            return
        is_new = sender.process_id is None or sender.absent
        if reason := sender.reason_to_drop(frame, self._now):
            self.dropped[reason] += 1
            return
        if is_new:
            self._resume_with(sender)
        self.deliver(sender.name, frame)

    def _reject(self, sender: Sender, payload: bytes, error: ValueError) -> None:
        """Drop a malformed frame. If one of our agents sent it, stop, or its neighbours would wait for ever."""
        self.dropped["malformed"] += 1
        hosted = self.agents.get(sender.name)
        if hosted and any(
            frame and payload == encode(frame) for frame in (hosted.previous_frame, hosted.simulation.frame)
        ):
            self.stop(RuntimeError(f"{sender.name} sent a message that its algorithm's Message refuses: {error}"))

    def _receive_other(self, topic: str, payload: bytes, retained: bool) -> None:
        kind, name = self._topics.parse(topic)
        try:
            if len(payload) > LARGEST_FRAME and kind != "control":
                self.dropped["oversized"] += 1
            elif kind in ("price", "carry", "status"):
                if retained:
                    self._receive_retained(kind, name, payload)
            elif retained:
                self.dropped["retained"] += 1
            elif kind == "control" and payload:  # An empty payload only clears a retained command.
                self.command_handler.submit(payload)
            elif kind == "presence":
                self._receive_claim(name, Claim.model_validate_json(payload))
        except ValidationError:
            self.dropped["malformed"] += 1

    def _receive_retained(self, kind: str, name: str, payload: bytes) -> None:
        if kind != "status":
            self._telemetry.receive_retained(kind, name, payload)
        elif (status := StatusReport.model_validate_json(payload)).ended:
            self._timeouts.ended_run = status, self._now

    def _receive_claim(self, name: str, claim: Claim) -> None:
        if claim.process_id == self.process_id:
            return
        if claim.gone:
            for sender in self._senders.release(claim.process_id):
                if self.shared.live and not sender.ended:
                    self._stop_waiting_for(sender)
        elif name in self.agents and claim.beats(Claim.of(self.process_id, self._now)):
            fix = "Stop the other process, or give this run another name with --run."
            self.stop(InputError(f"{quoted(name)} is running already, in {self._timeouts.run_description}. {fix}"))
        elif name in self.agents:
            self._claim(name)
            self._add_event("duplicate", agent=name)
            self._telemetry.forget_retained()

    def _claim(self, name: str) -> None:
        self._connection.publish(self._topics.of("presence", name), Claim.of(self.process_id, self._now).payload())

    def _on_connect(self) -> None:
        self._telemetry.forget_retained()
        if self._ends_run:
            self._telemetry.publish_status()
        for name in self.agents:
            self._claim(name)
        if self._progress:
            self._add_event("reconnected", broker=self._connection.broker.url)
            for sender in self._senders.remote():
                sender.heard_at = self._now

    def _resume_with(self, sender: Sender) -> None:
        """Wait for a neighbour whose process is new or has come back, and resend the frames that it has missed."""
        sender.absent = False
        for hosted in self.receivers[sender.name]:
            hosted.mailbox.wait_for(sender.name)
            hosted.agent.commands.send_all_again()
            self.resend(hosted)

    def _stop_waiting_for(self, sender: Sender) -> None:
        if not sender.absent:
            sender.absent = True
            self._add_event("absent", agent=sender.name)
            for hosted in self.receivers[sender.name]:
                hosted.mailbox.stop_waiting_for(sender.name)

    async def _run_timers(self) -> None:
        """Do everything that depends on the wall clock: resends, timeouts and telemetry."""
        try:
            while True:
                await asyncio.sleep(_TICK)
                if self._connection.connected:
                    self._now += _TICK
                    self._resend_if_waiting()
                    self._check_timeouts()
                    self._report()
        except (BrokerError, InputError) as error:
            self.stop(error)

    async def _stay_connected(self) -> None:
        try:
            await self._connection.keep(inf if self.shared.live else timeouts.PATIENCE)
        except BrokerError as error:
            self.stop(error)

    def _resend_if_waiting(self) -> None:
        """Resend a waiting agent's frames one tick after the whole process stalls, and then at every heartbeat."""
        progress, now = self._progress, self._now
        moving = False
        for name, hosted in self.agents.items():
            if name not in progress or progress[name][0] != hosted.agent.clock.round:
                progress[name], moving = (hosted.agent.clock.round, now), True
        for name, hosted in self.agents.items():
            waited = now - progress[name][1]
            if waited and (
                waited % timeouts.HEARTBEAT == 0 or (waited == _TICK and not moving and self.pacer.until == inf)
            ):
                self.resend(hosted)

    def _check_timeouts(self) -> None:
        now = self._now
        if now % timeouts.HEARTBEAT == 0:
            self._timeouts.check_own_frames(now)
        if status := self._timeouts.check_ended_run(now):
            self._add_event("already_ended", status=status)
        if not self._timeouts.ended_run:
            given_up, awaited = self._timeouts.silent_neighbours(now, self.latest_round > self.shared.diameter)
            for sender in given_up:
                self._stop_waiting_for(sender)
            if awaited and now % _REMINDER_SECONDS == _REMINDER_SECONDS / 2:
                self._add_event("waiting", agents=awaited)

    def _report(self) -> None:
        if not self._timeouts.ended_run:  # The retained results of a run that has ended must stay as they are.
            self._telemetry.publish(replaces_lead=any(sender.absent for sender in self._senders.remote()))
        if self._now % _REMINDER_SECONDS == timeouts.HEARTBEAT and self.dropped.total() > self._reported_drops:
            self._reported_drops = self.dropped.total()
            self._add_event("dropped", counts=dict(self.dropped))

    def _is_too_late(self) -> bool:
        """Whether the run seems to have ended without this process."""
        return self._timeouts.ended_run is not None and not self._has_finished()

    async def _wait_for_neighbours_to_end(self) -> None:
        """Stay to resend until the neighbours have ended too, or they might wait for a frame that was lost."""
        deadline = self._now + timeouts.END_PATIENCE
        with suppress(TimeoutError):
            async with asyncio.timeout(timeouts.PATIENCE):
                while self._has_finished() and self._now < deadline:
                    if self._connection.connected and all(s.ended or s.absent for s in self._senders.remote()):
                        return
                    await asyncio.sleep(0.005)

    def _has_finished(self) -> bool:
        """Whether the agents ended the run themselves, as opposed to being stopped."""
        return all("ended" in hosted.simulation.frame.get("link", ()) for hosted in self.agents.values())

    async def _await_unless_stopped(self, task: "asyncio.Task[None]") -> None:
        stopped = asyncio.create_task(self._stopped.wait())
        try:
            await asyncio.wait([task, stopped], return_when=asyncio.FIRST_COMPLETED)
            if task.done():
                task.result()
        finally:
            task.cancel()
            stopped.cancel()

    def _add_event(self, kind: str, **details: object) -> None:
        clock = next(iter(self.agents.values())).agent.clock
        self.announce({"event": kind, "round": clock.round, "period": clock.period, **details})
