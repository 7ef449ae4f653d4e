"""Runs some agents in one event loop, each as a task of its own, and hands each its neighbours' frames.

By itself a host is the memory transport: frames go straight to the mailboxes. A `Station` puts a
broker in between.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from secrets import token_hex

from ddnd._agent.agent import Agent, Birth, NewLink
from ddnd._hosting.listener import Event, Listener, Outcome
from ddnd._hosting.plan import AgentPlan, Plan
from ddnd._model.devices import Carry
from ddnd._simulation.mailbox import Mailbox
from ddnd._simulation.pacer import Pacer
from ddnd._transport.frames import Frame


@dataclass(slots=True)
class Seat:
    """An agent, and what its host keeps for it."""

    agent: Agent
    mailbox: Mailbox
    previous: Frame | None = None
    """Its frame before the present one, which a neighbour that is a round behind may still need."""
    saved: dict[tuple[str, int], Carry] = field(default_factory=dict)


class Host:
    def __init__(self, plan: Plan, listeners: Sequence[Listener]) -> None:
        self.plan, self.terms = plan, plan.terms
        self.boot = f"{time.time_ns() // 10**6:011x}{token_hex(2)}"
        """Sorts by age, so the session, which is the least of all boots, survives any one restart."""
        self.seats: dict[str, Seat] = {}
        self.audience: dict[str, list[Seat]] = {}
        """Who hears each sender: its neighbours, and nobody else."""
        self.dropped: Counter[str] = Counter()
        self.pacer = Pacer(self.terms.pace or (self.terms.algorithm.live_pace if self.terms.live else None))
        self._listeners = listeners
        self._samplings = {listener.sampling for listener in listeners if listener.sampling}
        self._frame_listeners = [listener for listener in listeners if listener.wants_frames]
        self._tasks: list[asyncio.Task[None]] = []
        self._living = 0
        self._over = asyncio.Event()
        self._error: BaseException | None = None
        for agent in plan.agents:
            self._seat(agent, None)

    @property
    def front(self) -> int:
        return max(seat.agent.round for seat in self.seats.values())

    async def run(self) -> None:
        """Until every agent has ended, or `stop`."""
        if not self._over.is_set():
            for seat in self.seats.values():
                self._start(seat)
        self._tasks.append(asyncio.create_task(self._keep_pace()))
        try:
            await self._over.wait()
        finally:
            for task in self._tasks:
                task.cancel()
            for seat in list(self.seats.values()):
                seat.agent.stop()
                self._pass_on_news(seat)
        if self._error:
            raise self._error

    def stop(self, error: BaseException | None = None) -> None:
        self._error = self._error or error
        self._over.set()

    def deliver(self, sender: str, frame: Frame) -> None:
        for seat in self.audience.get(sender, ()):
            seat.mailbox.put(sender, frame)

    def resend(self, seat: Seat) -> None:
        """Its last two frames again, with all the orders that it knows, for whoever has missed them."""
        orders = seat.agent.ledger.known()
        for frame in seat.previous, seat.agent.frame:
            if frame:
                link = {**frame.get("link", {}), "resent": True}
                self.send(seat.agent.name, {**frame, "link": link | {"orders": orders} if orders else link})

    def send(self, sender: str, frame: Frame) -> None:
        self.deliver(sender, frame)

    def announce(self, event: Event) -> None:
        for listener in self._listeners:
            listener.event(event)

    def on_outcome(self, seat: Seat, outcome: Outcome) -> None:
        for listener in self._listeners:
            listener.outcome(outcome)

    def on_link(self, seat: Seat, neighbour: str) -> None:
        """One end of a new link may have spoken before the other was listening."""
        if neighbour in self.seats:
            self.resend(self.seats[neighbour])

    def _seat(self, plan: AgentPlan, birth: Birth | None) -> Seat:
        agent = Agent(plan, self.terms, self.boot, self.dropped, birth)
        seat = self.seats[plan.name] = Seat(agent, Mailbox(plan.neighbours + plan.clock_links, agent.round))
        for sender in seat.mailbox.senders:
            self.audience.setdefault(sender, []).append(seat)
        return seat

    def _start(self, seat: Seat) -> None:
        self._living += 1
        task = asyncio.create_task(self._live(seat), name=seat.agent.name)
        task.add_done_callback(self._on_done)
        self._tasks.append(task)

    def _on_done(self, task: "asyncio.Task[None]") -> None:
        self._living -= 1
        error = None if task.cancelled() else task.exception()
        if error:
            error.add_note(f"In agent {task.get_name()}.")
        if error or not self._living:
            self.stop(error)

    async def _live(self, seat: Seat) -> None:
        """One agent's life."""
        loop, agent, mailbox, pacer = asyncio.get_running_loop(), seat.agent, seat.mailbox, self.pacer
        next_sample: float = agent.round if self._samplings else inf
        frame = agent.frame
        while True:
            if agent.news:
                self._pass_on_news(seat)
            self.send(agent.name, frame)
            for listener in self._frame_listeners:
                listener.frame(agent.name, frame)
            if agent.round >= next_sample:
                next_sample = self._sample(agent)
            if agent.ended:
                return
            while True:
                if mailbox.ahead:
                    ahead, mailbox.ahead, seat.previous = mailbox.ahead, None, None
                    agent.rejoin(ahead, seat.saved)
                    self._pass_on_news(seat)
                    self.resend(seat)
                elif agent.round + 1 > pacer.until:
                    await pacer.wait()
                elif (frames := mailbox.take()) is None:
                    await mailbox.wait(loop)
                else:
                    break
            seat.previous, frame = agent.frame, agent.advance(frames)
            if not frames:  # with nobody to wait for, it would never let go of the loop
                await asyncio.sleep(0)

    async def _keep_pace(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            start = loop.time()
            await asyncio.sleep(self.pacer.tick)
            if self.pacer.rate:
                self.pacer.elapse(loop.time() - start, self.front)

    def _sample(self, agent: Agent) -> int:
        sample = agent.sample()
        for listener in self._listeners:
            listener.sample(sample)
        return min(sampling.after(agent.round) for sampling in self._samplings)

    def _pass_on_news(self, seat: Seat) -> None:
        news, seat.agent.news = seat.agent.news, []
        for item in news:
            if isinstance(item, Outcome):
                self.on_outcome(seat, item)
            elif isinstance(item, NewLink):
                seat.mailbox.senders.append(item.neighbour)
                self.audience.setdefault(item.neighbour, []).append(seat)
                self.on_link(seat, item.neighbour)
            elif isinstance(item, Birth):
                newcomer = self._seat(item.plan, item)
                self._start(newcomer)
                for neighbour in item.plan.neighbours:
                    self.on_link(newcomer, neighbour)
            else:
                self.announce(item)
