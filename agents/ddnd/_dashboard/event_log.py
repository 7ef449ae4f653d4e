"""The event log, and the marks that faults leave on the charts. Both keep only their latest entries."""

from collections import deque

from ddnd._agent.outbox import Event
from ddnd._dashboard.topology import Json

MOST_ENTRIES = 200
_LONGEST_TEXT = 400
_MOST_NAMES = 4
_GROUPED_KINDS = (
    "lost",
    "found",
    "no_solution",
    "diverged",
    "absent",
    "rejoined",
    "waiting",
    "reconnected",
    "dropped",
    "already_ended",
)
"""Many agents may report these at once. Consecutive events of one kind share an entry, so that they bury no others."""
_PACING_VERBS = ("pause", "resume", "step", "pace")


class EventLog:
    def __init__(self) -> None:
        self.entries: deque[Json] = deque(maxlen=MOST_ENTRIES)
        self.marks: deque[Json] = deque(maxlen=MOST_ENTRIES)
        self._serial = 0

    def add(self, event: Event) -> None:
        """Log an event. Any client of the broker may have written it, so the page gets only short texts from it."""
        kind, command = _text(event["event"]), event.get("command", {})
        last = self.entries[-1] if self.entries else None
        if last and kind in _GROUPED_KINDS and last["kind"] == kind:
            last["more"] += 1
            return
        self._serial += 1
        verb = _text(command.get("do"))
        self.entries.append(
            {
                "serial": self._serial,
                "round": event["round"],
                "period": event["period"],
                "kind": "queued_by_period" if "due_period" in event else kind,
                "verb": verb,
                "subject": _text(_first(command, "link", "agent", "line", "rounds", "rounds_per_second"), " – ")
                or _text(_first(event, "agent", "agents", "broker")),
                "detail": _text(
                    _first(event, "reason", "neighbour", "due", "due_period", "counts", "status")
                    or command.get("values")
                ),
                "more": 0,
            }
        )
        if kind == "applied" and verb not in _PACING_VERBS:
            self.marks.append({"round": event["round"], "verb": verb})
        elif kind in ("absent", "rejoined"):
            self.marks.append({"round": event["round"], "verb": kind})


def _first(fields: Json, *keys: str) -> object:
    return next((fields[key] for key in keys if key in fields), None)


def _text(value: object, separator: str = ", ", depth: int = 0) -> str:
    if value is None or depth > 3:
        return ""
    if isinstance(value, dict):
        value = [f"{key} {_text(item, depth=depth + 1)}" for key, item in value.items()]
    if isinstance(value, list):
        first = [_text(item, depth=depth + 1) for item in value[:_MOST_NAMES]]
        value = separator.join(first + ["…"] * (len(value) > _MOST_NAMES))
    return (f"{value:g}" if isinstance(value, float) else str(value))[:_LONGEST_TEXT]
