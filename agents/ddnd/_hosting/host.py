"""Runs some agents in one event loop, each as a task of its own, and hands each its neighbours' frames.

By itself a host is the memory transport: frames go straight to the mailboxes. A `MqttHost` puts a
broker in between.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from secrets import token_hex

from ddnd._agent.agent import Agent
from ddnd._agent.config import AgentConfig
from ddnd._agent.outbox import Event, NewAgent, NewLink, Outcome
from ddnd._hosting.listener import Listener
from ddnd._hosting.run_config import RunConfig
from ddnd._model.devices import CarriedState
from ddnd._simulation.mailbox import Mailbox
from ddnd._simulation.pacer import Pacer
from ddnd._simulation.simulated_agent import SimulatedAgent
from ddnd._transport.frames import Frame


@dataclass(slots=True)
class HostedAgent:
    """An agent, and what its host keeps for it."""

    agent: Agent
    simulation: SimulatedAgent
    mailbox: Mailbox
    previous: Frame | None = None
    """Its frame before the present one, which a neighbour that is a round behind may still need."""
    saved: dict[tuple[str, int], CarriedState] = field(default_factory=dict)


class Host:
    def __init__(self, config: RunConfig, listeners: Sequence[Listener]) -> None:
        self.config, self.shared = config, config.shared
        self.process_id = f"{time.time_ns() // 10**6:011x}{token_hex(2)}"
        """Sorts by age, so the session, which is the least of all boots, survives any one restart."""
        self.agents: dict[str, HostedAgent] = {}
        self.receivers: dict[str, list[HostedAgent]] = {}
        """Who hears each sender: its neighbours, and nobody else."""
        self.dropped: Counter[str] = Counter()
        self.pacer = Pacer(self.shared.pace or (self.shared.algorithm.live_pace if self.shared.live else None))
        self._listeners = listeners
        self._samplings = {listener.sampling for listener in listeners if listener.sampling}
        self._frame_listeners = [listener for listener in listeners if listener.wants_frames]
        self._tasks: list[asyncio.Task[None]] = []
        self._living = 0
        self._over = asyncio.Event()
        self._error: BaseException | None = None
        for agent in config.agents:
            self._add_agent(agent, None)

    @property
    def latest_round(self) -> int:
        return max(hosted.agent.clock.round for hosted in self.agents.values())

    async def run(self) -> None:
        """Until every agent has ended, or `stop`."""
        if not self._over.is_set():
            for hosted in self.agents.values():
                self._start(hosted)
        self._tasks.append(asyncio.create_task(self._keep_pace()))
        try:
            await self._over.wait()
        finally:
            for task in self._tasks:
                task.cancel()
            for hosted in list(self.agents.values()):
                hosted.agent.stop()
                self._empty_outbox(hosted)
        if self._error:
            raise self._error

    def stop(self, error: BaseException | None = None) -> None:
        self._error = self._error or error
        self._over.set()

    def deliver(self, sender: str, frame: Frame) -> None:
        for hosted in self.receivers.get(sender, ()):
            hosted.mailbox.put(sender, frame)

    def resend(self, hosted: HostedAgent) -> None:
        """Its last two frames again, with all the orders that it knows, for whoever has missed them."""
        orders = hosted.agent.commands.orders.known()
        for frame in hosted.previous, hosted.simulation.frame:
            if frame:
                link = {**frame.get("link", {}), "resent": True}
                self.send(hosted.agent.name, {**frame, "link": link | {"orders": orders} if orders else link})

    def send(self, sender: str, frame: Frame) -> None:
        self.deliver(sender, frame)

    def announce(self, event: Event) -> None:
        for listener in self._listeners:
            listener.event(event)

    def on_outcome(self, hosted: HostedAgent, outcome: Outcome) -> None:
        for listener in self._listeners:
            listener.outcome(outcome)

    def on_link(self, hosted: HostedAgent, neighbour: str) -> None:
        """One end of a new link may have spoken before the other was listening."""
        if neighbour in self.agents:
            self.resend(self.agents[neighbour])

    def _add_agent(self, config: AgentConfig, joining: NewAgent | None) -> HostedAgent:
        agent = Agent(config, self.shared, self.process_id, joining)
        mailbox = Mailbox(config.neighbours + config.clock_links, agent.clock.round)
        hosted = self.agents[config.name] = HostedAgent(agent, SimulatedAgent(agent, self.dropped), mailbox)
        for sender in hosted.mailbox.senders:
            self.receivers.setdefault(sender, []).append(hosted)
        return hosted

    def _start(self, hosted: HostedAgent) -> None:
        self._living += 1
        task = asyncio.create_task(self._run_agent(hosted), name=hosted.agent.name)
        task.add_done_callback(self._on_done)
        self._tasks.append(task)

    def _on_done(self, task: "asyncio.Task[None]") -> None:
        self._living -= 1
        error = None if task.cancelled() else task.exception()
        if error:
            error.add_note(f"In agent {task.get_name()}.")
        if error or not self._living:
            self.stop(error)

    async def _run_agent(self, hosted: HostedAgent) -> None:
        """One agent's life."""
        loop, agent, mailbox, pacer = asyncio.get_running_loop(), hosted.agent, hosted.mailbox, self.pacer
        next_sample: float = agent.clock.round if self._samplings else inf
        simulation, clock = hosted.simulation, agent.clock
        frame = simulation.frame
        while True:
            if agent.outbox.items:
                self._empty_outbox(hosted)
            self.send(agent.name, frame)
            for listener in self._frame_listeners:
                listener.frame(agent.name, frame)
            if clock.round >= next_sample:
                next_sample = self._sample(agent)
            if agent.periods.ended:
                return
            while True:
                if mailbox.ahead:
                    ahead, mailbox.ahead, hosted.previous = mailbox.ahead, None, None
                    simulation.rejoin(ahead, hosted.saved)
                    self._empty_outbox(hosted)
                    self.resend(hosted)
                elif clock.round + 1 > pacer.until:
                    await pacer.wait()
                elif (frames := mailbox.take()) is None:
                    await mailbox.wait(loop)
                else:
                    break
            hosted.previous, frame = simulation.frame, simulation.advance(frames)
            if not frames:  # with nobody to wait for, it would never let go of the loop
                await asyncio.sleep(0)

    async def _keep_pace(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            start = loop.time()
            await asyncio.sleep(self.pacer.tick)
            if self.pacer.rate:
                self.pacer.elapse(loop.time() - start, self.latest_round)

    def _sample(self, agent: Agent) -> int:
        sample = agent.solver.sample()
        for listener in self._listeners:
            listener.sample(sample)
        return min(sampling.after(agent.clock.round) for sampling in self._samplings)

    def _empty_outbox(self, hosted: HostedAgent) -> None:
        for item in hosted.agent.outbox.take():
            if isinstance(item, Outcome):
                self.on_outcome(hosted, item)
            elif isinstance(item, NewLink):
                hosted.mailbox.senders.append(item.neighbour)
                self.receivers.setdefault(item.neighbour, []).append(hosted)
                self.on_link(hosted, item.neighbour)
            elif isinstance(item, NewAgent):
                newcomer = self._add_agent(item.config, item)
                self._start(newcomer)
                for neighbour in item.config.neighbours:
                    self.on_link(newcomer, neighbour)
            else:
                self.announce(item)
