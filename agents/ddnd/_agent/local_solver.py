"""The part of an agent that computes: its device and its instance of the algorithm. Both timings use it."""

from collections.abc import Callable, Container
from typing import Generic, Protocol, TypeVar

from ddnd._agent.clock import Clock
from ddnd._agent.config import AgentConfig, SharedSettings
from ddnd._agent.device_state import DeviceState
from ddnd._agent.orders import OrderLog
from ddnd._agent.outbox import NewLink, Outbox, Outcome, Sample
from ddnd._algorithms.base import Algorithm, Place
from ddnd._model.errors import InputError
from ddnd._model.names import body_of, is_router
from ddnd._model.result import Status
from ddnd._transport.frames import RESERVED_KEYS


class _Reach(Protocol):
    def add(self, neighbour: str) -> None: ...

    def is_up(self, neighbour: str) -> bool: ...


Reach = TypeVar("Reach", bound=_Reach)


class LocalSolver(Generic[Reach]):
    """Runs one agent's algorithm, and keeps the algorithm's `Place` up to date."""

    def __init__(
        self,
        config: AgentConfig,
        shared: SharedSettings,
        clock: Clock,
        outbox: Outbox,
        track: Callable[[str, list[str], frozenset[str]], Reach],
    ) -> None:
        """`track` makes what tracks the links, from the agent's name, its neighbours and the peers among them."""
        self._track = track
        self._config, self._shared, self._clock, self._outbox = config, shared, clock, outbox
        self._peers = frozenset(name for name in config.neighbours if body_of(name) != body_of(config.name))
        self.device_state = DeviceState(config.device, shared)
        self.neighbour_names, self.members = list(config.neighbours), config.members
        self.reports_prices = is_router(config.name)
        """Whether this agent's prices are reported as its body's."""
        self.place = self._place(tripped=set())
        self.algorithm: Algorithm | None = None
        """None while the agent is switched off."""
        self.switch_on()

    def switch_on(self) -> None:
        """Start with no memory of prices or neighbours. The device keeps its state."""
        shared = self._shared
        self.algorithm = shared.algorithm(self.place, shared.gains)
        if taken := RESERVED_KEYS & self.algorithm.message().keys():
            key = min(taken)
            raise InputError(
                f"--algorithm {shared.algorithm_name}: the key {key!r} is the runtime's. Give yours another name."
            )
        self.neighbours = self._track(self._config.name, self.neighbour_names, self._peers)

    def switch_off(self) -> None:
        self.algorithm = None

    def update_place(self, orders: OrderLog) -> None:
        """Rebuild the `Place` from the period, the device's state, the tripped lines and the agents that joined."""
        name = self._config.name
        joins = [order.names for order in orders.in_force("join")]
        self.members = self._config.members + tuple(new for new, *_ in joins if body_of(new) == body_of(name))
        self.place = self._place(tripped={order.names[0] for order in orders.in_force("trip")})
        if self.algorithm and self.place != self.algorithm.place:
            self.algorithm.move(self.place)
        for new, *links in joins:
            if name in links and new not in self.neighbour_names:
                self.neighbour_names.append(new)
                self.neighbours.add(new)
                self._outbox.items.append(NewLink(new))

    def choose_price_reporter(self, dead: Container[str]) -> None:
        """While a router is dead, the first living member reports the body's prices."""
        self.reports_prices = self._config.name == next((name for name in self.members if name not in dead), None)

    @property
    def trouble(self) -> str | None:
        return self.algorithm.trouble if self.algorithm else None

    @property
    def out_of_reach(self) -> list[str]:
        return [name for name in self.neighbour_names if not self.neighbours.is_up(name)] if self.algorithm else []

    def sample(self) -> Sample:
        reading = self.algorithm.reading() if self.algorithm else None
        return Sample(
            agent=self._config.name,
            round=self._clock.round,
            period=self._clock.period,
            reading=reading,
            residual=self.algorithm.residual if self.algorithm else 0.0,
            carriers=self.place.unit.carriers,
            soc=self.device_state.carry_after(reading.injection if reading else None).soc,
            prices=self._config.carriers if self.reports_prices else (),
        )

    def outcome(self, status: Status) -> Outcome:
        sample, cost = self.sample(), 0.0
        if reading := sample.reading:
            delivery = sum(end.cost * reading.flows.get(end.name, 0.0) ** 2 for end in self.place.lines)
            cost = self.place.unit.cost(reading.injection) + delivery / 2
        in_reach = tuple(filter(self.neighbours.is_up, self.neighbour_names)) if self.algorithm else ()
        return Outcome(sample, status, cost, in_reach, tuple(self.out_of_reach))

    def _place(self, tripped: set[str]) -> Place:
        return Place(
            name=self._config.name,
            unit=self.device_state.unit(self._clock.period),
            is_router=is_router(self._config.name),
            lines=tuple(end for end in self._config.lines if end.name not in tripped),
            peers=self._peers,
            body_size=len(self.members),
        )
