"""A bound on the network's diameter that stays true when processes die.

The planned diameter holds while every process answers, since the stopping count crosses links that
are only cut by a command. A process that really dies takes its paths with it, and a ring then
becomes a chain twice as long. So an agent that gains or loses a neighbour's process starts a search:
each agent counts its hops from there, and the largest count is passed to all. No two agents are further
apart than twice that. Of several searches, the latest wins.

Nobody is at rest while a search brings news. Every agent is near enough to a dead one's neighbours
to hear of a search before the old bound could mislead it.
"""

from ddnd._transport.frames import Search


class DiameterBound:
    """One agent's part in the searches."""

    __slots__ = ("_planned", "_search", "joins", "unsent")

    def __init__(self, planned: int) -> None:
        self._planned = planned
        self._search: Search | None = None
        """The latest search, with this agent's own count of hops."""
        self.joins = 0
        """Each participant that has joined may add a hop."""
        self.unsent = False
        """Whether the neighbours have yet to be told of it."""

    @property
    def hops(self) -> int:
        return max(self._planned, 2 * self._search.farthest if self._search else 0) + self.joins

    def take_unsent(self) -> Search | None:
        unsent, self.unsent = self.unsent, False
        return self._search if unsent else None

    def start(self, round: int, origin: str) -> None:
        self.hear(Search(round, origin, hops=-1, farthest=0))

    def hear(self, theirs: Search) -> None:
        known = self._search
        if known is None or (theirs.round, theirs.origin) > (known.round, known.origin):
            self._search = theirs._replace(hops=theirs.hops + 1, farthest=max(theirs.farthest, theirs.hops + 1))
        elif (theirs.round, theirs.origin) == (known.round, known.origin) and theirs.farthest > known.farthest:
            self._search = known._replace(farthest=theirs.farthest)
        self.unsent |= self._search is not known
