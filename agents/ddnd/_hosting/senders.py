"""Which process speaks for each neighbour, and whether it is still there. No I/O: time is handed in.

A frame's `boot` names its process. The first process heard for a name keeps that name until it says
goodbye or falls silent, so a second agent of the same name cannot confuse its neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ddnd._transport.frames import PROCESS_ID, Frame

_HANDOVER_SECONDS = 2.5
"""A living process is heard more often than this, even when it is blocked or paused."""


@dataclass(slots=True)
class Sender:
    """One agent whose frames this process takes from the broker."""

    name: str
    local: bool = False
    process_id: str | None = None
    round: int = -1
    heard_at: float = 0.0
    absent: bool = False
    ended: bool = False

    def reason_to_drop(self, frame: Frame, now: float) -> str | None:
        """Why the frame should be dropped, if it should."""
        if frame["clock"][PROCESS_ID] != self.process_id:
            if self.local or (self.process_id and now - self.heard_at < _HANDOVER_SECONDS):
                return "foreign"
            self.process_id, self.round, self.ended = frame["clock"][PROCESS_ID], -1, False
        round, link = frame["round"], frame.get("link")
        if round <= self.round and not (link and "resent" in link):
            return "duplicate" if round == self.round else "reordered"
        if round > self.round:
            self.round = round
        self.heard_at = now
        if link and "ended" in link:
            self.ended = True
        return None


class Senders:
    """The senders of one process, by topic."""

    def __init__(self) -> None:
        self.by_topic: dict[str, Sender] = {}

    def remote(self) -> Iterator[Sender]:
        return (sender for sender in self.by_topic.values() if not sender.local)

    def release(self, process_id: str) -> list[Sender]:
        """A process has gone, so its names are free."""
        gone = [sender for sender in self.remote() if sender.process_id == process_id]
        for sender in gone:
            sender.process_id = None
        return gone
