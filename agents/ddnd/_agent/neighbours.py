"""Who is in reach, judged from silence alone.

A link is up while each end hears the other. An end that has heard nothing for a while names the other
as `lost`, so a link that fails one way is given up by both: the algorithms need that symmetry.

A line's routers need each other's messages. While their link is down, each hands its message to the
other routers, which pass on the newest that they have from each origin.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ddnd._transport.frames import Frame

_PATIENCE = 8
"""Rounds of silence that end a link that has lost nothing lately."""
_GAPS_TO_WAIT = 4
"""On a lossy link, wait this many times the longest gap that it has recovered from."""
_NO_LINK: Mapping[str, Any] = {}


@dataclass(slots=True)
class _Contact:
    message: Frame | None = None
    sent: int = -1
    heard_at: int = -1
    patience: int = _PATIENCE
    last_gap: int = 0
    up: bool = False

    def receive(self, round: int, frame: Frame) -> None:
        gap = round - self.heard_at
        if 1 < gap <= self.patience and self.message:
            self.patience, self.last_gap = max(self.patience, _GAPS_TO_WAIT * gap), round
        elif round - self.last_gap > 10 * self.patience:
            self.patience = _PATIENCE
        self.message, self.sent, self.heard_at = frame, frame["round"], round


@dataclass(slots=True)
class _Route:
    """The newest message of one origin. `via` brought it first, so following `via` never goes in a circle."""

    sent: int
    message: Mapping[str, Any]
    via: str


class Neighbours:
    """One agent's neighbours."""

    def __init__(self, name: str, neighbours: Iterable[str], peers: frozenset[str]) -> None:
        self._name, self._peers = name, peers
        self._contacts = {neighbour: _Contact() for neighbour in neighbours}
        self._routes: dict[str, _Route] = {}
        self._withdrawn: dict[str, int] = {}
        self._unrecorded: tuple[int, Mapping[str, Frame]] | None = None
        self._updated = False
        self.lost: list[str] = []
        self.calm = False
        """Every link is up and nothing is in relay."""
        self.changed = False
        """The last update altered who is in reach, or is about to."""
        self.turned: list[tuple[str, bool]] = []
        """The links that the last update found or lost."""

    def add(self, neighbour: str) -> None:
        self._record()
        self._contacts.setdefault(neighbour, _Contact())
        self.calm = False

    def note_calm(self, round: int, frames: Mapping[str, Frame]) -> None:
        """Stands for `update` in a round when all was calm and everything came: the usual one, kept cheap."""
        self._unrecorded = round, frames

    def newest(self) -> dict[str, int]:
        """The round of the last message that came straight from each neighbour."""
        self._record()
        return {name: contact.sent for name, contact in self._contacts.items()}

    def is_up(self, neighbour: str) -> bool:
        return self._contacts[neighbour].up

    def update(self, round: int, delivered: Mapping[str, Frame]) -> tuple[dict[str, Any], dict[str, int]]:
        """The newest message of each neighbour in reach, and the ages of those that are late."""
        self._record()
        self.lost, self.turned, self.changed, self._updated = [], [], False, True
        for name, contact in self._contacts.items():
            known = contact.message is not None
            if name in delivered:
                contact.receive(round, delivered[name])
            message = contact.message if round - contact.heard_at <= contact.patience else None
            if message is None:
                self.lost.append(name)
            up = message is not None and self._name not in message.get("link", _NO_LINK).get("lost", ())
            if up != contact.up:
                contact.up, self.changed = up, True
                if known:
                    self.turned.append((name, up))
        self._update_routes(round)

        heard, ages = {}, {}
        for name, contact in self._contacts.items():
            if source := contact if contact.up else self._routes.get(name):
                heard[name] = source.message
                if source.sent < round:
                    ages[name] = round - source.sent
        self.calm = not (self.changed or self._routes) and all(contact.up for contact in self._contacts.values())
        return heard, ages

    def relay(self, round: int, own: Mapping[str, Any]) -> dict[str, tuple[int, Mapping[str, Any]]]:
        """What to pass on to the other routers."""
        relay = {origin: (route.sent, route.message) for origin, route in self._routes.items()}
        if self._updated and not all(self._contacts[peer].up for peer in self._peers):
            relay[self._name] = round, own
        return relay

    def _update_routes(self, round: int) -> None:
        offers = {
            name: contact.message.get("link", _NO_LINK).get("relay", _NO_LINK)
            for name, contact in self._contacts.items()
            if contact.up and contact.message and name in self._peers
        }
        before = set(self._routes)
        for origin in before:
            if origin not in offers.get(self._routes[origin].via, ()):
                self._withdrawn[origin] = self._routes.pop(origin).sent
        for via, offer in offers.items():
            for origin, (sent, message) in offer.items():
                if origin == self._name or sent > round:
                    continue
                route = self._routes.get(origin)
                if sent > (route.sent if route else self._withdrawn.get(origin, -1)):
                    self._routes[origin] = _Route(sent, message, via)
                elif not route:  # an echo of a route that broke, or a longer way round: the next rounds will tell
                    self.changed = True
        self.changed |= self._routes.keys() != before

    def _record(self) -> None:
        if self._unrecorded:
            (round, frames), self._unrecorded = self._unrecorded, None
            for name, frame in frames.items():
                contact = self._contacts[name]
                contact.heard_at = round - 1
                contact.receive(round, frame)
