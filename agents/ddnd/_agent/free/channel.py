"""Delivers a planner's messages on one link once and in order, for one plan.

A message is kept until it is acknowledged, by a message in the other direction or by any frame. It counts as lost only
once the neighbour has had a later frame without it. So a neighbour that is merely busy is never sent a matrix twice.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from ddnd._algorithms.planning.task import Message
from ddnd._transport.messages import Envelope, PlanId

_MOST_EARLY = 1000


@dataclass(slots=True)
class _Sent:
    number: int
    message: Message
    frame: int
    """The number of the last frame before it."""
    time: float


class Channel:
    """Both directions of one link."""

    __slots__ = ("_early", "_plan", "_sent", "inbox", "received", "unacknowledged")

    def __init__(self, plan: PlanId) -> None:
        self._plan, self._sent, self.received = plan, 0, 0
        self.inbox: deque[Message] = deque()
        self.unacknowledged: deque[_Sent] = deque()
        self._early: dict[int, Message] = {}

    def send(self, message: Message, frame: int, now: float) -> Envelope:
        self.unacknowledged.append(_Sent(self._sent, message, frame, now))
        self._sent += 1
        return Envelope(self._plan, self._sent - 1, self.received, message)

    def receive(self, envelope: Envelope) -> bool:
        """Returns whether it is new."""
        self.acknowledge(envelope.received)
        if envelope.number == self.received and not self._early:
            self.inbox.append(envelope.message)
            self.received += 1
            return True
        if not 0 <= envelope.number - self.received < _MOST_EARLY or envelope.number in self._early:
            return False
        self._early[envelope.number] = envelope.message
        while self.received in self._early:
            self.inbox.append(self._early.pop(self.received))
            self.received += 1
        return True

    def acknowledge(self, count: int) -> None:
        while self.unacknowledged and self.unacknowledged[0].number < count:
            self.unacknowledged.popleft()

    def resend(self, seen_frame: int, sent_before: float, frame: int, now: float) -> Iterator[Envelope]:
        """The messages that are older than the frame which the neighbour has seen, and than this time."""
        for sent in self.unacknowledged:
            if sent.frame < seen_frame and sent.time <= sent_before:
                sent.frame, sent.time = frame, now
                yield Envelope(self._plan, sent.number, self.received, sent.message)
