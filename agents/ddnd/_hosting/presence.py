"""Which process speaks for each neighbour, and whether it is still there. No I/O: time is handed in.

A frame's `boot` names its process. The first process heard for a name keeps that name until it says
goodbye or falls silent, so a second agent of the same name cannot confuse its neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ddnd._transport.frames import BOOT, Frame

_HANDOVER_SECONDS = 2.5
"""A living process is heard more often than this, even when it is blocked or paused."""


@dataclass(slots=True)
class Sender:
    """One agent whose frames this process takes from the broker."""

    name: str
    local: bool = False
    boot: str | None = None
    round: int = -1
    heard_at: float = 0.0
    absent: bool = False
    ended: bool = False

    def objection(self, frame: Frame, now: float) -> str | None:
        """Why the frame should be dropped, if it should."""
        if frame["clock"][BOOT] != self.boot:
            if self.local or (self.boot and now - self.heard_at < _HANDOVER_SECONDS):
                return "foreign"
            self.boot, self.round, self.ended = frame["clock"][BOOT], -1, False
        round, link = frame["round"], frame.get("link")
        if round <= self.round and not (link and "resent" in link):
            return "duplicate" if round == self.round else "reordered"
        if round > self.round:
            self.round = round
        self.heard_at = now
        if link and "ended" in link:
            self.ended = True
        return None


class Presence:
    """The senders of one process, by topic."""

    def __init__(self) -> None:
        self.senders: dict[str, Sender] = {}

    def remote(self) -> Iterator[Sender]:
        return (sender for sender in self.senders.values() if not sender.local)

    def release(self, boot: str) -> list[Sender]:
        """A process has gone, so its names are free."""
        gone = [sender for sender in self.remote() if sender.boot == boot]
        for sender in gone:
            sender.boot = None
        return gone
