"""One agent's part in commands: those that it answers for, and the orders that it has yet to pass on."""

from collections.abc import Iterable, Mapping

from ddnd._agent.orders import Ledger, as_order, owner_of
from ddnd._model.commands import Command
from ddnd._transport.frames import Order


class Docket:
    __slots__ = ("_name", "_serial", "commands", "ledger", "untold")

    def __init__(self, name: str, commands: Mapping[Order, Command], known: Iterable[Order]) -> None:
        self._name, self._serial = name, 0
        self.commands = dict(commands)
        """Whole, and only until they take effect."""
        self.ledger = Ledger(known)
        self.untold: list[Order] = []

    def issue(self, command: Command, round: int) -> None:
        self._serial += 1
        order = as_order(command, round, self._name, self._serial)
        self.commands[order] = command
        self.hear([order])

    def hear(self, orders: Iterable[Order]) -> None:
        self.untold += [order for order in orders if self.ledger.learn(order)]

    def retell(self) -> None:
        """A neighbour has been away, and may have missed any of them."""
        self.untold = self.ledger.known()

    def tell(self) -> list[Order]:
        orders, self.untold = self.untold, []
        return orders

    def take_due(self, round: int) -> list[Order]:
        due = self.ledger.take_due(round)
        # An agent that runs from its body's own file knows only that body's part of the script.
        self.untold += [order for order in due if not order.issuer]
        return due

    def hand_over(self, newcomer: str) -> dict[Order, Command]:
        """The scripted commands about an agent that now joins, and about those that it will bring in."""
        family, commands = {newcomer}, {}
        for order in sorted(self.commands):
            if order.do not in ("trip", "restore", "reset") and owner_of(order) in family:
                commands[order] = self.commands.pop(order)
                if order.do == "join":
                    family.add(order.names[0])
        return commands
