"""What an agent knows when a plan begins, and the messages with which it takes part in it."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ddnd._model.lines import Line
from ddnd._model.names import body_of
from ddnd._model.program import Program, Window

Message = Mapping[str, Any]
"""JSON values, and NumPy arrays of floats."""
_Result = TypeVar("_Result")
Steps = Generator[str, Message, _Result]
"""A computation that yields a neighbour's name whenever it needs that neighbour's next message."""


@dataclass(frozen=True, slots=True)
class Task:
    """One agent's part in one plan. If any of it changes, the plan is abandoned and a new one begins."""

    name: str
    window: Window
    device: Program | None
    lines: Mapping[str, Line]
    """A router's lines that are in service, in either direction."""
    carriers: tuple[str, ...] | None
    """The carriers that the body began with, if this agent may have to report the body's prices."""
    tolerance: float
    neighbours: tuple[str, ...] = ()
    parent: str | None = None
    children: tuple[str, ...] = ()
    outgoing: list[tuple[str, Message]] = field(default_factory=list, compare=False)
    """The messages that the runtime has yet to take, each with its receiver."""

    @property
    def is_top_of_body(self) -> bool:
        """Whether all agents of its body are in its subtree. Bodies touch only at routers, so there is one such."""
        return self.parent is None or body_of(self.parent) != body_of(self.name)

    def send(self, neighbour: str, message: Message) -> None:
        self.outgoing.append((neighbour, message))

    def gather(self, children: tuple[str, ...]) -> Steps[list[Message]]:
        """The next message of each of these children."""
        messages = []
        for child in children:
            messages.append((yield child))
        return messages

    def ask_parent(self, message: Message) -> Steps[Message]:
        """Send a message up the tree, and return the reply. The root's reply is its own message."""
        if self.parent is None:
            return message
        self.outgoing.append((self.parent, message))
        return (yield self.parent)
