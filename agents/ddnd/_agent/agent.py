"""One agent, with no I/O: the frames of a round go in, and its frame for the next round comes out.

It is built from its own plan and the run's terms, and refers to no scenario and no other agent.
Whatever else it has to say collects in `news`, for its host to pass on.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal

from ddnd._agent.commands import Docket
from ddnd._agent.device_state import Equipment
from ddnd._agent.diameter import DiameterBound
from ddnd._agent.neighbours import Neighbourhood
from ddnd._agent.termination import Clock
from ddnd._algorithms.base import Algorithm, Place
from ddnd._hosting.listener import Event, Outcome, Sample
from ddnd._hosting.plan import AgentPlan, Terms
from ddnd._model.commands import Command, Join, Set
from ddnd._model.devices import Carry
from ddnd._model.errors import InputError
from ddnd._model.names import body_of, is_router
from ddnd._model.result import Status
from ddnd._simulation.link_faults import LinkLayer
from ddnd._transport.frames import MOVED, PERIOD, RESERVED_KEYS, SESSION, Frame, Order, Search

_ON_TIME: Mapping[str, int] = {}
_DIVERGED = 1e30
"""A residual that only unstable gains bring about. The run ends while its numbers still fit in a frame."""
_STRICT = 1e-4
_RIPPLE = 5.0
_NEARLY = 100.0
"""An agent takes its neighbours' word that a period is over if it is within this many tolerances of rest."""


@dataclass(frozen=True, slots=True)
class Birth:
    """A participant that joins, and the state of the run that it enters."""

    plan: AgentPlan
    round: int
    period: int
    orders: list[Order]


@dataclass(frozen=True, slots=True)
class NewLink:
    neighbour: str


News = Event | Outcome | Birth | NewLink


class Agent:
    def __init__(
        self, plan: AgentPlan, terms: Terms, boot: str, dropped: Counter[str], birth: Birth | None = None
    ) -> None:
        self.name, self.plan, self.terms = plan.name, plan, terms
        self.round = birth.round if birth else 0
        self.clock = Clock(boot)
        self.clock.period = birth.period if birth else 0
        self.status: Status | Literal["running"] = "running"
        self.ended = False
        self.news: list[News] = []
        self.docket = Docket(plan.name, plan.commands, birth.orders if birth else terms.script)
        self.ledger = self.docket.ledger
        self.equipment = Equipment(plan.device, terms.periods, terms.period_hours)
        self.neighbours, self.members = list(plan.neighbours), plan.members
        self.revision = 0
        """Rises whenever its place changes."""
        self._links = LinkLayer(plan.name, terms.seed, dropped)
        self._diameter, self._joins = DiameterBound(terms.horizon), 0
        self._absent: set[str] = set()
        self._before_search: Outcome | None = None
        """Its answer when a search first reached it, if that was at rest."""
        self._max_rounds = terms.max_rounds or (None if terms.live else terms.algorithm.max_rounds)
        self._peers = frozenset(name for name in plan.neighbours if body_of(name) != body_of(plan.name))
        self._algorithm: Algorithm | None = None
        self._rounds_taken = 0
        self._rearrange()
        self._obey()
        self.frame = self._compose()

    def advance(self, frames: Mapping[str, Frame]) -> Frame:
        """Take one round. `frames` holds this round's from each neighbour whose process answered."""
        round, clock = self.round, self.clock
        plain = len(frames) == len(self.neighbours) and not self.plan.clock_links
        if self._absent or len(frames) < len(self.neighbours) + len(self.plan.clock_links):
            self._note_absences(frames)
        for frame in frames.values():
            if "link" in frame:
                plain = False
                self._read_link(frame["link"])
        if self._diameter.unsent:
            self._note_search()
        if (period := clock.merge(round, frames.values())) > clock.period and not self.ended:
            self._follow(period)

        if (algorithm := self._algorithm) and not self.ended:
            if plain and self._hood.calm and not self._links.faulty:
                self._hood.note_calm(round, frames)
                algorithm.step(frames, _ON_TIME)
            else:
                algorithm.step(*self._listen(frames))
            if self.terms.tolerance < algorithm.residual < _DIVERGED and self.status == "running":
                clock.moved = clock.busy = round
            else:
                self._come_to_rest(algorithm)

        self.round += 1
        self._rounds_taken += 1
        if not self.ended:
            if self.ledger.waiting:
                self._obey()
            if clock.busy < round or self.status != "running" or self._rounds_taken >= (self._max_rounds or 2**62):
                self._judge(round)
        self.frame = self._compose()
        return self.frame

    def rejoin(self, frame: Frame, saved: Mapping[tuple[str, int], Carry]) -> Frame:
        """Skip to a neighbour's round, after a restart or a long absence. `saved` is by session and period."""
        self.round, self.clock.session = frame["round"], frame["clock"][SESSION]
        if (period := min(frame["clock"][PERIOD], self.terms.periods - 1)) > self.clock.period:
            self.clock.period = period
            self.equipment.carry = saved.get((self.clock.session, period), self.equipment.carry)
        self.tell("rejoined", agent=self.name)
        self._diameter.start(self.round, self.name)
        self._before_search = None
        self._rearrange()
        self._obey()
        self.frame = self._compose()
        return self.frame

    def schedule(self, command: Command) -> int:
        """Take on a command that this agent answers for. Returns the round in which it will take effect."""
        if not self.terms.live or self.clock.period + 1 < self.terms.periods:
            notice = self._notice_to_stay_open
        else:
            notice = self._horizon + 2 if command.do in ("join", "reset") else 2
        round = max(self.round + notice, command.round or 0)
        self.docket.issue(command, round)
        return round

    def stop(self, status: Status | None = None, outcome: Outcome | None = None) -> None:
        """End here, by the agents' verdict or from outside."""
        if not self.ended:
            self._settle(status or ("not_converged" if self.status == "running" else self.status), outcome)
            self.ended = True
            for order, command in self.docket.commands.items():
                self._acknowledge("refused", order, command, reason="the run ended before the command's round.")

    def sample(self) -> Sample:
        reading = self._algorithm.reading() if self._algorithm else None
        return Sample(
            agent=self.name,
            round=self.round,
            period=self.clock.period,
            reading=reading,
            residual=self._algorithm.residual if self._algorithm else 0.0,
            carriers=self.place.unit.carriers,
            soc=self.equipment.carry_after(reading.injection if reading else None).soc,
            prices=self.plan.carriers if self._speaks_for_body else (),
        )

    @property
    def trouble(self) -> str | None:
        return self._algorithm.trouble if self._algorithm else None

    @property
    def out_of_reach(self) -> list[str]:
        return [name for name in self.neighbours if not self._hood.is_up(name)] if self._algorithm else []

    def tell(self, kind: str, **details: Any) -> None:
        self.news.append({"event": kind, "round": self.round, "period": self.clock.period, **details})

    @property
    def search(self) -> Search | None:
        return self._diameter.search

    @property
    def _horizon(self) -> int:
        return self._diameter.hops + self._joins

    @property
    def _notice_to_stay_open(self) -> int:
        """Word that a command is coming must reach everybody, and word that they had closed must come back."""
        return 2 * self._horizon + 2

    def _read_link(self, link: Mapping[str, Any]) -> None:
        self.docket.hear(link.get("orders", ()))
        if search := link.get("search"):
            self._diameter.hear(search)
        if status := link.get("ended"):
            outcome = self._answer_to_close_with()
            self.stop(status if outcome or status != "converged" else "not_converged", outcome)

    def _note_absences(self, frames: Mapping[str, Frame]) -> None:
        absent = {*self.neighbours, *self.plan.clock_links} - frames.keys()
        if absent != self._absent:
            self._absent = absent
            self._diameter.start(self.round, self.name)

    def _note_search(self) -> None:
        self.clock.busy = self.round
        self._before_search = self._answer_to_close_with()

    def _answer_to_close_with(self) -> Outcome | None:
        """What to report if a neighbour has closed the period. None if this agent is far from rest.

        Agents close together, unless some did so before news of a death could reach them. They closed on the
        whole network's answer, so the others report the answer that they too had then.
        """
        earlier = self._before_search
        if earlier and self.round - earlier.sample.round <= 2 * self._horizon + 2:
            return earlier
        return self._outcome("converged") if self._is_nearly_at_rest() else None

    def _listen(self, frames: Mapping[str, Frame]) -> tuple[dict[str, Any], dict[str, int]]:
        """A round with faults in it. Nobody is at rest while a link has news on the way."""
        round, hood, clock = self.round, self._hood, self.clock
        heard, ages = hood.update(round, self._links.deliver(round, frames, hood.newest()))
        for neighbour, up in hood.turned:
            self.tell("found" if up else "lost", agent=self.name, neighbour=neighbour)
        if hood.changed:
            clock.moved = clock.busy = round
        for name in self.neighbours:
            frame = frames.get(name)
            behind = frame and name in heard and round - ages.get(name, 0) <= frame["clock"][MOVED]
            if behind or self._links.is_open(name, frame) != hood.is_up(name):
                clock.busy = round
        return heard, ages

    def _come_to_rest(self, algorithm: Algorithm) -> None:
        """A loose tolerance buys a rougher answer, never a hasty verdict that there is none."""
        round, clock = self.round, self.clock
        doubt = algorithm.trouble or round - max(clock.infeasible, clock.unroutable) <= min(self._horizon, round)
        tolerance = min(self.terms.tolerance, _STRICT) if doubt else self.terms.tolerance
        if self.status != "running":  # or the last ripples of a live market would revoke its verdict
            tolerance *= _RIPPLE
        if not algorithm.residual <= tolerance:
            clock.moved = clock.busy = round
            if algorithm.residual != inf and not algorithm.residual < _DIVERGED:
                self.tell("diverged", agent=self.name)
                self.stop("not_converged")
        if algorithm.trouble == "infeasible":
            clock.infeasible = round
        elif algorithm.trouble == "unroutable":
            clock.unroutable = round

    def _judge(self, round: int) -> None:
        """Close the period or the run, if all are at rest."""
        terms = self.terms
        verdict = self.clock.verdict(round, self._horizon)
        spent = self._max_rounds is not None and self._rounds_taken >= self._max_rounds
        may_end = not self.ledger.waiting and self.round > terms.last_event
        if verdict == "converged" and self.clock.period + 1 < terms.periods:
            self._settle(verdict)
            self._begin(self.clock.period + 1)
        elif may_end and (spent or (verdict and not terms.live)):
            self.stop(verdict or "not_converged")
        elif not verdict:
            if self.status != "running" and self.plan.lead:
                self.tell("running")
            self.status = "running"
        elif terms.live and verdict != self.status:
            self._settle(verdict)

    def _outcome(self, status: Status) -> Outcome:
        sample = self.sample()
        cost = 0.0
        if reading := sample.reading:
            delivery = sum(end.cost * reading.flows.get(end.name, 0.0) ** 2 for end in self.place.lines)
            cost = self.place.unit.cost(reading.injection) + delivery / 2
        return Outcome(sample, status, cost)

    def _settle(self, status: Status, outcome: Outcome | None = None) -> None:
        outcome = outcome or self._outcome(status)
        self._settled = Outcome(replace(outcome.sample, round=self.round), status, outcome.cost)
        self.news.append(self._settled)
        if status != self.status:
            if self.trouble and status != "not_converged":
                self.tell("no_solution", agent=self.name, status=self.trouble)
            if self.plan.lead:
                self.tell(status)
        self.status = status

    def _follow(self, period: int) -> None:
        """A neighbour has begun a later period."""
        if self.clock.period + 1 < self.terms.periods:
            outcome = self._answer_to_close_with()
            self._settle("converged" if outcome else "not_converged", outcome)
            self._begin(min(period, self.terms.periods - 1))

    def _begin(self, period: int) -> None:
        reading, self._before_search = self._settled.sample.reading, None
        self.equipment.carry = self.equipment.carry_after(reading.injection if reading else None)
        self.clock.period, self.status, self._rounds_taken = period, "running", 0
        self._rearrange()

    def _is_nearly_at_rest(self) -> bool:
        return not self._algorithm or self._algorithm.residual <= _NEARLY * self.terms.tolerance

    def _obey(self) -> None:
        """Carry out the orders for the round that is about to begin."""
        ledger = self.ledger
        if ledger.waiting and ledger.waiting[0].round - self.round <= self._notice_to_stay_open:
            self.clock.busy = self.round
        due = self.docket.take_due(self.round)
        for order in due:
            if order.do == "reset" or (order.do == "unset" and order.names[0] == self.name):
                with suppress(InputError):
                    self.equipment.reset(order)
            if command := self.docket.commands.pop(order, None):
                self._carry_out(order, command)
        if due:
            self._rounds_taken = 0
            self._rearrange()

    def _carry_out(self, order: Order, command: Command) -> None:
        try:
            if isinstance(command, Set):
                self.equipment.change(order, command.values)
        except InputError as error:
            self._acknowledge("refused", order, command, reason=str(error))
            return
        if isinstance(command, Join):
            commands = self.docket.hand_over(command.agent)
            members, carriers = self.plan.members, self.plan.carriers
            plan = AgentPlan(command.agent, command.device, command.links, members, carriers, commands=commands)
            self.news.append(Birth(plan, self.round, self.clock.period, self.ledger.known()))
        if order.round == self.round:  # an earlier one was announced before this process restarted
            self._acknowledge("applied", order, command, sequence=order.serial)

    def _acknowledge(self, kind: str, order: Order, command: Command, **details: Any) -> None:
        self.tell(kind, command=command.as_json(), scripted=not order.issuer, **details)

    def _rearrange(self) -> None:
        """Work out its place anew from the period and the orders that stand."""
        ledger, plan = self.ledger, self.plan
        joins = [order.names for order in ledger.standing("join")]
        dead = {order.names[0] for order in ledger.standing("kill")}
        tripped = {order.names[0] for order in ledger.standing("trip")}
        self._joins = len(joins)
        self.members = plan.members + tuple(names[0] for names in joins if body_of(names[0]) == body_of(self.name))
        self._speaks_for_body = self.name == next((name for name in self.members if name not in dead), None)
        self._links.configure(ledger.standing("cut", "degrade"))
        self.place = Place(
            name=self.name,
            unit=self.equipment.unit(self.clock.period),
            is_router=is_router(self.name),
            lines=tuple(end for end in plan.lines if end.name not in tripped),
            peers=self._peers,
            body_size=len(self.members),
        )
        if self.name in dead:
            self._algorithm = None
        elif self._algorithm is None:
            self._algorithm = self.terms.algorithm(self.place, self.terms.gains)
            if taken := RESERVED_KEYS & self._algorithm.message().keys():
                name = self.terms.algorithm_name
                raise InputError(f"--algorithm {name}: the key {min(taken)!r} is the runtime's. Call yours another.")
            self._hood = Neighbourhood(self.name, self.neighbours, self._peers)
        elif self.place != self._algorithm.place:
            self._algorithm.move(self.place)
        for newcomer, *links in joins:
            if self.name in links and newcomer not in self.neighbours:
                self.neighbours.append(newcomer)
                self._hood.add(newcomer)
                self.news.append(NewLink(newcomer))
        self.clock.busy = self.round
        self.clock.moved = self.round - 1 if self.round else 0
        self.revision += 1

    def _compose(self) -> Frame:
        algorithm = self._algorithm
        message = algorithm.message() if algorithm else {}
        frame = {"round": self.round, **message, "clock": self.clock.tick()}
        if algorithm and self._hood.calm and not (self.docket.untold or self._diameter.unsent or self.ended):
            return frame
        link = {
            "silent": not algorithm,
            "lost": algorithm and self._hood.lost,
            "relay": algorithm and self._hood.relay(self.round, message),
            "orders": self.docket.tell(),
            "search": self._diameter.unsent and self._diameter.search,
            "ended": self.ended and self.status,
        }
        self._diameter.unsent = False
        if link := {key: value for key, value in link.items() if value}:
            frame["link"] = link
        return frame
