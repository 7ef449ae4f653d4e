"""A host whose frames all cross an MQTT broker, over one connection, and which meets real faults.

A lost frame is sent again by whoever is kept waiting. A neighbour's process that has gone is waited
for, since a run that is not live should end at the whole network's answer, and is then left out. A
process that comes back skips to its neighbours' round.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from math import inf

from pydantic import BaseModel

from ddnd._hosting.command_handler import Desk
from ddnd._hosting.host import Host, Seat
from ddnd._hosting.listener import Event, Listener, Outcome
from ddnd._hosting.plan import Plan
from ddnd._hosting.presence import Presence, Sender
from ddnd._hosting.telemetry import Telemetry
from ddnd._model.errors import InputError, listing, show
from ddnd._transport.broker import Broker, BrokerError
from ddnd._transport.connection import Connection
from ddnd._transport.frames import LARGEST_FRAME, Codec, Frame, encode
from ddnd._transport.payloads import StatusReport
from ddnd._transport.topics import Topics

_TICK = 0.25
_HEARTBEAT = 1.0
_LIVE_PATIENCE = 5.0
PATIENCE = 60.0
"""Seconds that a run which is not live waits for a lost broker or a lost neighbour."""
_LINGER = 5.0
_ESTABLISHED = 5.0
_REMINDER = 10.0


class _Claim(BaseModel):
    """On `presence/<body>/<name>`: a process hosts this agent, or has gone with all of its agents."""

    boot: str
    gone: bool = False
    established: bool = False


class Station(Host):
    def __init__(
        self, plan: Plan, listeners: Sequence[Listener], broker: Broker, wait: float = 0.0, whole: bool = False
    ) -> None:
        """`wait` is the seconds to wait for the broker at first. `whole` says that the run ends with this process."""
        super().__init__(plan, listeners)
        self.desk = Desk(self)
        self._wait, self._whole = wait, whole
        self._topics = topics = Topics(self.terms.run)
        self._codec = Codec(self.terms.algorithm.Message)
        self._presence = Presence()
        self._state_topics: dict[str, str] = {}
        self._now = 0.0
        """Seconds spent connected and awake, so that no neighbour is blamed for our own pause or outage."""
        self._progress: dict[str, tuple[int, float]] = {}
        self._reported_drops = 0
        self._ended_run: tuple[StatusReport, float] | None = None
        """A retained status that says that the run has ended, and when it came, until all neighbours are heard."""
        self._goodbye = topics.of("presence", plan.agents[0].name), encode({"boot": self.boot, "gone": True})
        self._connection = Connection(broker, self._receive, self._on_connect, self._goodbye)
        self._telemetry = Telemetry(self, topics, self._connection)
        self._connection.subscribe([topics.of("control"), topics.all("presence"), *self._telemetry.filters()])
        self._hear(list(self.audience))
        if not whole:
            self._connection.subscribe([topics.of("status")], required=False)

    async def run(self) -> None:
        upkeep = asyncio.create_task(self._attend())
        displaced = False
        try:
            opening = asyncio.create_task(self._connection.open(self._wait))
            await self._unless_stopped(opening)
            await super().run()
            await self._linger()
        except InputError:
            displaced = True
            raise
        finally:
            upkeep.cancel()
            if not displaced and (self._has_finished() or not self._ended_run):
                self._telemetry.publish_last(self._whole or self._has_finished())
            self._connection.publish(*self._goodbye)
            await self._connection.close()

    def send(self, sender: str, frame: Frame) -> None:
        if (topic := self._state_topics.get(sender)) is None:
            topic = self._state_topics[sender] = self._topics.of("state", sender)
        if len(payload := encode(frame)) > LARGEST_FRAME:
            size = f"{len(payload):,} bytes, and the limit is {LARGEST_FRAME:,}"
            self.stop(InputError(f"{show(sender)} has a message of {size}. Use --transport memory."))
        self._connection.publish(topic, payload)

    def announce(self, event: Event) -> None:
        super().announce(event)
        if event.get("scripted"):  # a device's numbers have not been on the broker, and stay off it
            event = {**event, "command": {k: v for k, v in event["command"].items() if k not in ("values", "device")}}
        self._connection.publish(self._topics.of("events"), encode(event))

    def on_outcome(self, seat: Seat, outcome: Outcome) -> None:
        super().on_outcome(seat, outcome)
        if not (self._ended_run and self._over.is_set()):
            self._telemetry.publish_outcome(seat, outcome)

    def on_link(self, seat: Seat, neighbour: str) -> None:
        self._hear([neighbour, *(name for name in [seat.agent.name] if name in self.audience)])
        super().on_link(seat, neighbour)

    def _hear(self, names: list[str]) -> None:
        topics = {self._topics.of("state", name): name for name in names}
        for topic, name in topics.items():
            sender = self._presence.senders.setdefault(topic, Sender(name, heard_at=self._now))
            if name in self.seats:
                sender.local, sender.boot = True, self.boot
        self._connection.subscribe(topics)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        sender = self._presence.senders.get(topic)
        if sender is None or retained or len(payload) > LARGEST_FRAME:
            self._receive_other(topic, payload, retained)
            return
        try:
            frame = self._codec.decode(payload)
        except ValueError as error:
            self._reject(sender, payload, error)
            return
        stranger = sender.boot is None or sender.absent
        if objection := sender.objection(frame, self._now):
            self.dropped[objection] += 1
            return
        if stranger:
            self._welcome(sender)
        self.deliver(sender.name, frame)

    def _reject(self, sender: Sender, payload: bytes, error: ValueError) -> None:
        """Others' rubbish is dropped. Our own would be waited for, for ever."""
        self.dropped["malformed"] += 1
        seat = self.seats.get(sender.name)
        if seat and any(frame and payload == encode(frame) for frame in (seat.previous, seat.agent.frame)):
            self.stop(RuntimeError(f"{sender.name} sent a message that its algorithm's Message refuses: {error}"))

    def _receive_other(self, topic: str, payload: bytes, retained: bool) -> None:
        kind, name = self._topics.parse(topic)
        if len(payload) > LARGEST_FRAME and kind != "control":
            self.dropped["oversized"] += 1
        elif kind in ("price", "carry"):
            if retained:
                self._telemetry.found_retained(kind, name, payload)
        elif kind == "status":
            if retained:
                self._note_ended_run(payload)
        elif retained:
            self.dropped["retained"] += 1
        elif kind == "control":
            if payload:  # an empty one only clears a retained command
                self.desk.submit(payload)
        elif kind == "presence":
            try:
                claim = _Claim.model_validate_json(payload)
            except ValueError:
                self.dropped["malformed"] += 1
            else:
                self._consider(name, claim)

    def _note_ended_run(self, payload: bytes) -> None:
        """This process may be too late for the run, or the first of a new one with the same name. Waiting tells."""
        with suppress(ValueError):
            status = StatusReport.model_validate_json(payload)
            if status.ended:
                self._ended_run = status, self._now

    def _consider(self, name: str, claim: _Claim) -> None:
        if claim.boot == self.boot:
            return
        if claim.gone:
            for sender in self._presence.release(claim.boot):
                if self.terms.live and not sender.ended:
                    self._excuse(sender)
        elif name not in self.seats:
            return
        elif (not claim.established, claim.boot) < (self._now < _ESTABLISHED, self.boot):
            where = f"run {show(self.terms.run)} on {self._connection.broker.url}"
            mend = "Stop the other process, or give this run another name with --run."
            self.stop(InputError(f"{show(name)} is running already, in {where}. {mend}"))
        else:
            self._claim(name)
            self._note("duplicate", agent=name)
            self._telemetry.forget()

    def _claim(self, name: str) -> None:
        claim = {"boot": self.boot, "established": self._now >= _ESTABLISHED}
        self._connection.publish(self._topics.of("presence", name), encode(claim))

    def _on_connect(self) -> None:
        self._telemetry.forget()
        if self._whole:
            self._telemetry.publish_status()
        for name in self.seats:
            self._claim(name)
        if self._progress:
            self._note("reconnected", broker=self._connection.broker.url)
            for sender in self._presence.remote():
                sender.heard_at = self._now

    def _welcome(self, sender: Sender) -> None:
        """A neighbour's process is new or back, and has missed what was said before."""
        was_absent, sender.absent = sender.absent, False
        for seat in self.audience[sender.name]:
            seat.mailbox.expect(sender.name)
            if was_absent:
                seat.agent.docket.retell()
            self.resend(seat)

    def _excuse(self, sender: Sender) -> None:
        if not sender.absent:
            sender.absent = True
            self._note("absent", agent=sender.name)
            for seat in self.audience[sender.name]:
                seat.mailbox.excuse(sender.name)

    async def _attend(self) -> None:
        """All that goes by the wall clock."""
        keeper = None
        try:
            while True:
                await asyncio.sleep(_TICK)
                if self._connection.connected:
                    keeper = keeper or asyncio.create_task(self._stay_connected())
                    self._now += _TICK
                    self._resend_if_waiting()
                    self._check_own_frames()
                    if self._ended_run:  # Its retained results must stay as they are.
                        self._wait_for_new_run(*self._ended_run)
                    else:
                        self._mind_the_silent()
                        self._telemetry.publish(deputy=any(s.absent for s in self._presence.remote()))
                    if self._now % _REMINDER == _HEARTBEAT and self.dropped.total() > self._reported_drops:
                        self._reported_drops = self.dropped.total()
                        self._note("dropped", counts=dict(self.dropped))
        finally:
            if keeper:
                keeper.cancel()

    async def _stay_connected(self) -> None:
        try:
            await self._connection.keep(inf if self.terms.live else PATIENCE)
        except BrokerError as error:
            self.stop(error)

    def _resend_if_waiting(self) -> None:
        """Once soon after the whole process comes to a halt, and then as a heartbeat."""
        progress, now = self._progress, self._now
        moving = False
        for name, seat in self.seats.items():
            if name not in progress or progress[name][0] != seat.agent.round:
                progress[name], moving = (seat.agent.round, now), True
        for name, seat in self.seats.items():
            waited = now - progress[name][1]
            if waited and (waited % _HEARTBEAT == 0 or (waited == _TICK and not moving and self.pacer.until == inf)):
                self.resend(seat)

    def _check_own_frames(self) -> None:
        """Each agent speaks at least once a second, and the broker returns that to its neighbours in this process."""
        for topic, sender in self._presence.senders.items() if self._now % _HEARTBEAT == 0 else ():
            if sender.local and self._now - sender.heard_at >= PATIENCE:
                self.stop(
                    BrokerError(
                        f"The broker at {self._connection.broker.url} answers, but for {PATIENCE:g} s it has passed on "
                        f"nothing that was sent to {topic}. Check its access rules, and its limit on a message's size."
                    )
                )
                return

    def _wait_for_new_run(self, status: StatusReport, since: float) -> None:
        unheard = [sender for sender in self._presence.remote() if not sender.absent and sender.heard_at <= since]
        if not unheard or self._has_finished():
            self._ended_run = None
            return
        took_part = any(sender.round >= 0 for sender in unheard)
        if self._now - since == 2 * _HEARTBEAT and not took_part:
            self._note("already_ended", status=status.status)
        if self._now - since >= (_LINGER if took_part else max(self._wait, 2 * PATIENCE)):
            where = f"Run {show(self.terms.run)} on {self._connection.broker.url}"
            self.stop(
                BrokerError(
                    f"{where} has already ended without this process, as {status.status} in round {status.round:,}, "
                    f"and {listing(sender.name for sender in unheard)} did not come for a new one. "
                    "To run it again, start all of its processes."
                )
            )

    def _mind_the_silent(self) -> None:
        patience = _LIVE_PATIENCE if self.terms.live else PATIENCE
        started = self.front > self.terms.horizon
        awaited = []
        for sender in self._presence.remote():
            silence = self._now - sender.heard_at
            if silence >= patience and (started or sender.round >= 0):
                self._excuse(sender)
            elif silence >= _HEARTBEAT * 2 and not sender.absent:
                awaited.append(sender.name)
        if awaited and self._now % _REMINDER == _LIVE_PATIENCE:
            self._note("waiting", agents=awaited)
        if awaited and not started and not self.terms.live and self._now >= max(self._wait, 2 * PATIENCE):
            where = f"run {show(self.terms.run)} on {self._connection.broker.url}"
            self.stop(InputError(f"{listing(awaited)} never appeared in {where}. Start them, with the same --run."))

    async def _linger(self) -> None:
        """Stay to resend until the neighbours have ended too, or they might wait for a frame that was lost."""
        deadline = self._now + _LINGER
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE):
                while self._has_finished() and self._now < deadline:
                    if self._connection.connected and all(s.ended or s.absent for s in self._presence.remote()):
                        return
                    await asyncio.sleep(0.005)

    def _has_finished(self) -> bool:
        """Whether the agents ended the run themselves."""
        return all("ended" in seat.agent.frame.get("link", ()) for seat in self.seats.values())

    async def _unless_stopped(self, task: "asyncio.Task[None]") -> None:
        stopped = asyncio.create_task(self._over.wait())
        try:
            await asyncio.wait([task, stopped], return_when=asyncio.FIRST_COMPLETED)
            if task.done():
                task.result()
        finally:
            task.cancel()
            stopped.cancel()

    def _note(self, kind: str, **details: object) -> None:
        agent = next(iter(self.seats.values())).agent
        self.announce({"event": kind, "round": agent.round, "period": agent.clock.period, **details})
