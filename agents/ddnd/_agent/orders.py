"""Commands on their way to taking effect.

One agent answers for each command. It fixes the round, far enough ahead for the news to arrive, and
the agents pass the order on beside the clock. So both ends of a link are cut in the same round, a
record can repeat that round, and a process that restarts is told which faults stand.
"""

from bisect import insort
from collections.abc import Iterable
from typing import Any

from ddnd._model.commands import Command, Cut, Degrade, Heal, Join, Reset, Restore, Trip
from ddnd._transport.frames import LinkFault, Order

LINK_VERBS = ("cut", "heal", "degrade")
_FAULT_VERBS = ("cut", "degrade", "kill", "trip", "set")
_SUBJECTS = {"heal": "cut", "degrade": "cut", "revive": "kill", "restore": "trip", "unset": "set"}
_NEVER = Order(-1, "", 0, "reset", ())


def as_order(command: Command, round: int, issuer: str, serial: int) -> Order:
    fault = LinkFault()
    names: tuple[str, ...]
    match command:
        case Degrade():
            names = command.link
            fault = LinkFault(command.loss, command.delay, command.jitter, command.duplicate, command.one_way)
        case Cut():
            names, fault = command.link, LinkFault(loss=1.0)
        case Heal():
            names = command.link
        case Trip() | Restore():
            names = (command.line,)
        case Join():
            names = (command.agent, *command.links)
        case Reset():
            names = ()
        case _:
            names = (command.agent,)
    return Order(round, issuer, serial, command.do, names, fault)


def owner_of(order: Order) -> str:
    """Who answers for an order that names agents."""
    return order.names[1] if order.do == "join" else order.names[0]


def _is_whole(order: Order) -> bool:
    count = len(order.names)
    return count >= 2 if order.do == "join" else count == (2 if order.do in LINK_VERBS else order.do != "reset")


def _subject(order: Order) -> tuple[str, ...]:
    """Of the orders on one subject, only the latest counts."""
    return _SUBJECTS.get(order.do, order.do), *(sorted(order.names) if order.do in LINK_VERBS else order.names)


class OrderLog:
    """The orders that one agent knows of. Whatever the sequence in which they come, it ends the same."""

    __slots__ = ("_standing", "last_reset", "waiting")

    def __init__(self, orders: Iterable[Order] = ()) -> None:
        self.waiting = sorted(orders)
        self.last_reset = _NEVER
        self._standing: dict[tuple[str, ...], Order] = {}

    def learn(self, order: Order) -> bool:
        """Whether it was news."""
        if not _is_whole(order) or order in self.waiting or self._is_outdated(order):
            return False
        insort(self.waiting, order)
        return True

    def take_due(self, round: int) -> list[Order]:
        """Put into effect the orders whose round has come."""
        due = []
        while self.waiting and self.waiting[0].round <= round:
            order = self.waiting.pop(0)
            if self._is_outdated(order):
                continue
            if order.do == "reset":
                self.last_reset = order
                self._standing = {key: old for key, old in self._standing.items() if old.do == "join" or old > order}
            self._standing[_subject(order)] = order
            due.append(order)
        return due

    def standing(self, *verbs: str) -> list[Order]:
        return sorted(order for order in self._standing.values() if order.do in verbs)

    def known(self) -> list[Order]:
        return [*self._standing.values(), *self.waiting]

    def faults(self) -> list[dict[str, Any]]:
        """What `reset` would undo, as commands. A `set` comes without its values, which stay with the device."""
        faults = []
        for order in self.standing(*_FAULT_VERBS):
            fault: dict[str, Any] = {"do": order.do, "round": order.round}
            if order.do in LINK_VERBS:
                fault["link"] = list(order.names)
            else:
                fault["line" if order.do == "trip" else "agent"] = order.names[0]
            faults.append(fault | order.fault._asdict() if order.do == "degrade" else fault)
        return faults

    def _is_outdated(self, order: Order) -> bool:
        if order.do != "join" and order < self.last_reset:
            return True
        return order <= self._standing.get(_subject(order), _NEVER)
