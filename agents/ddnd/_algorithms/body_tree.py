"""A breadth-first tree over one body, which its members keep up by themselves.

The root is the router or, where that is out of reach, the member with the least name. Each member
tells its neighbours (root, depth, parent, size of its subtree). Word of a root that has gone grows
one deeper each round, and is dropped once no body of this size could be that deep.
"""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from ddnd._algorithms.base import Place

_Count = Annotated[int, Field(ge=0, lt=2**31)]
Branch = tuple[str, _Count, str, _Count]
"""What travels under a message's key `tree`. The router, as a root, and no parent are both ''."""


class BodyTree:
    """One member's view of the tree."""

    __slots__ = ("_own_root", "_seen", "changed", "children", "message", "parent", "place", "size")

    def __init__(self, place: Place) -> None:
        self.place = place
        self.parent: str | None = None
        self.children: tuple[str, ...] = ()
        self.size = 1
        """The members in this agent's subtree. At the root, that is all who are alive and in reach."""
        self.changed = True
        """Whether the last update altered anything."""
        self._own_root = "" if place.is_router else place.name
        self._seen: list[tuple[str, Branch]] | None = None
        self.message: Branch = (self._own_root, 0, "", 1)

    def update(self, heard: Mapping[str, Any]) -> None:
        """Take in the neighbours' messages. Set `place` first if the body has grown."""
        place = self.place
        peers = place.peers
        seen = [(name, message["tree"]) for name, message in heard.items() if name not in peers]
        if seen == self._seen:
            self.changed = False
            return
        self._seen = seen
        offers = [
            (root, depth + 1, name)
            for name, (root, depth, parent, _) in seen
            if parent != place.name and depth + 1 < place.body_size
        ]
        root, depth, parent = min([(self._own_root, 0, ""), *offers])
        below = {name: branch[3] for name, branch in seen if branch[2] == place.name and branch[0] == root}
        message = (root, depth, parent, min(1 + sum(below.values()), place.body_size))
        self.changed = message != self.message or tuple(below) != self.children
        self.message, self.parent, self.children, self.size = message, parent or None, tuple(below), message[3]
