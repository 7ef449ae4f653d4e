"""Delivers a planner's messages on one link once and in order, for one plan.

A message counts as lost only once the neighbour has had a later frame without it. So a neighbour that is merely busy is
never sent a matrix twice. A message from a broker is checked when the planner asks for it, because only then is its
form known. If it does not fit, its number is free again. The sender therefore keeps each message until a message in
the other direction says that the planner has taken it.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from ddnd._algorithms.planning.forms import Form, fits, outline
from ddnd._algorithms.planning.task import Message
from ddnd._transport.messages import Envelope, PlanId

_MOST_EARLY = 1000
_MOST_COPIES = 8
_MOST_REFUSALS = 10
"""A message that is refused after this many different frames is what its sender means, since it has been sent again."""


class MisfitError(ValueError):
    """A neighbour keeps sending a message that the planner cannot use."""


@dataclass(slots=True)
class _Sent:
    number: int
    message: Message
    frame: int
    """The number of the last frame before it."""
    time: float


class Channel:
    """Both directions of one link."""

    def __init__(self, plan: PlanId) -> None:
        self._plan, self._sent, self._acknowledged = plan, 0, 0
        self.unacknowledged: deque[_Sent] = deque()
        self._taken = self.received = 0
        self._waiting: dict[int, list[Envelope]] = {}
        """The messages that claim each number, in the order of their arrival."""
        self._refused_after: set[int] = set()
        self._checks_numbers = True

    def send(self, message: Message, frame: int, now: float) -> Envelope:
        self.unacknowledged.append(_Sent(self._sent, message, frame, now))
        self._sent += 1
        return Envelope(self._plan, self._sent - 1, self._taken, message)

    def receive(self, envelope: Envelope) -> bool:
        """Returns whether it may be new."""
        if not self._taken <= envelope.number < self.received + _MOST_EARLY:
            return False
        copies = self._waiting.setdefault(envelope.number, [])
        if copies and (len(copies) >= _MOST_COPIES or copies[-1].message is envelope.message):
            return False
        copies.append(envelope)
        while self.received in self._waiting:
            self.received += 1
        return True

    def take(self, form: Form | None, frame: int, dropped: list[str]) -> Message | None:
        """The next message, if one fits. Adds a reason to `dropped` for each other copy. Raises MisfitError."""
        if not (copies := self._waiting.pop(self._taken, None)):
            return None
        for place, envelope in enumerate(copies, 1):
            if form is None or not envelope.is_from_broker or self._accepts(envelope.message, form, frame):
                dropped += ["duplicate"] * (len(copies) - place)
                self._taken += 1
                self._refused_after.clear()
                while self.unacknowledged and self.unacknowledged[0].number < envelope.received:
                    self.unacknowledged.popleft()
                return envelope.message
            dropped.append("malformed")
        if len(self._refused_after) >= _MOST_REFUSALS:
            raise MisfitError(f"it has {outline(copies[-1].message)}, where {outline(form)} is due")
        self.received = self._taken
        return None

    def acknowledge(self, count: int) -> None:
        """A frame says that this many messages have arrived. The count falls if one is refused."""
        self._acknowledged = count

    def resend(self, seen_frame: int, sent_before: float, frame: int, now: float) -> Iterator[Envelope]:
        """The messages that are older than the frame which the neighbour has seen, and than this time."""
        for sent in self.unacknowledged:
            if sent.number >= self._acknowledged and sent.frame < seen_frame and sent.time <= sent_before:
                sent.frame, sent.time = frame, now
                yield Envelope(self._plan, sent.number, self._taken, sent.message)

    def _accepts(self, message: Message, form: Form, frame: int) -> bool:
        if fits(message, form, self._checks_numbers):
            return True
        self._refused_after.add(frame)
        if len(self._refused_after) < _MOST_REFUSALS or not fits(message, form, checks_numbers=False):
            return False
        self._checks_numbers = False  # The sender's arithmetic has really failed, and planners have to see that.
        return True
