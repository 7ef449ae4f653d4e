"""Runs agents in one event loop, each as its own task, and delivers their frames to their neighbours."""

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
from ddnd._model.devices.base import CarriedState
from ddnd._simulation.mailbox import Mailbox
from ddnd._simulation.pacer import Pacer
from ddnd._simulation.simulated_agent import SimulatedAgent
from ddnd._transport.frames import Frame


@dataclass(slots=True)
class HostedAgent:
    """An agent together with the state that its host keeps for it."""

    agent: Agent
    simulation: SimulatedAgent
    mailbox: Mailbox
    previous_frame: Frame | None = None
    """A neighbour that is one round behind may still need this frame."""
    saved_states: dict[tuple[str, int], CarriedState] = field(default_factory=dict)
    """The device's state as the broker retained it, by session and period, for rejoining after a restart."""


class Host:
    """The memory transport, in which frames go straight to the mailboxes. `MqttHost` puts a broker in between."""

    def __init__(self, config: RunConfig, listeners: Sequence[Listener]) -> None:
        self.config, self.shared = config, config.shared
        self.process_id = f"{time.time_ns() // 10**6:011x}{token_hex(2)}"
        """Ids sort by start time. The run's session is the smallest id, so it survives any one process's restart."""
        self.agents: dict[str, HostedAgent] = {}
        self.receivers: dict[str, list[HostedAgent]] = {}
        """For each sender, the agents here that receive its frames. Only its neighbours do."""
        self.dropped: Counter[str] = Counter()
        self.pacer = Pacer(self.shared.pace or (self.shared.algorithm.live_pace if self.shared.live else None))
        self._listeners = listeners
        self._samplings = {listener.sampling for listener in listeners if listener.sampling}
        self._frame_listeners = [listener for listener in listeners if listener.wants_frames]
        self._tasks: list[asyncio.Task[None]] = []
        self._running_agents = 0
        self._stopped = asyncio.Event()
        self._error: BaseException | None = None
        for agent in config.agents:
            self._add_agent(agent, None)

    @property
    def latest_round(self) -> int:
        return max(hosted.agent.clock.round for hosted in self.agents.values())

    async def run(self) -> None:
        """Run until every agent has ended or `stop` is called."""
        if not self._stopped.is_set():
            for hosted in self.agents.values():
                self._start(hosted)
        self._tasks.append(asyncio.create_task(self._keep_pace()))
        try:
            await self._stopped.wait()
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
        self._stopped.set()

    def deliver(self, sender: str, frame: Frame) -> None:
        for hosted in self.receivers.get(sender, ()):
            hosted.mailbox.put(sender, frame)

    def resend(self, hosted: HostedAgent) -> None:
        """Send the agent's last two frames again, with all the orders that it knows, in case any were missed."""
        orders = hosted.agent.commands.orders.known()
        for frame in hosted.previous_frame, hosted.simulation.frame:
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
        """Resend the neighbour's frames, which it may have sent before this end of the new link was listening."""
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
        self._running_agents += 1
        task = asyncio.create_task(self._run_agent(hosted), name=hosted.agent.name)
        task.add_done_callback(self._on_done)
        self._tasks.append(task)

    def _on_done(self, task: "asyncio.Task[None]") -> None:
        self._running_agents -= 1
        error = None if task.cancelled() else task.exception()
        if error:
            error.add_note(f"In agent {task.get_name()}.")
        if error or not self._running_agents:
            self.stop(error)

    async def _run_agent(self, hosted: HostedAgent) -> None:
        """Send the agent's frame, wait for its neighbours' frames and advance a round, until the agent ends."""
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
                    ahead, mailbox.ahead, hosted.previous_frame = mailbox.ahead, None, None
                    simulation.rejoin(ahead, hosted.saved_states)
                    self._empty_outbox(hosted)
                    self.resend(hosted)
                elif clock.round + 1 > pacer.until:
                    await pacer.wait()
                elif (frames := mailbox.take()) is None:
                    await mailbox.wait(loop)
                else:
                    break
            hosted.previous_frame, frame = simulation.frame, simulation.advance(frames)
            if not frames:  # An agent with nobody to wait for would otherwise never yield to the event loop.
                await asyncio.sleep(0)

    async def _keep_pace(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            start = loop.time()
            await asyncio.sleep(self.pacer.tick)
            if self.pacer.rate:
                self.pacer.elapse(loop.time() - start, self.latest_round)

    def _sample(self, agent: Agent) -> int:
        """Give the listeners a sample of the agent, and return the round of the next one."""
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
