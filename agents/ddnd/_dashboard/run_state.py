"""What the dashboard remembers of one run: the latest snapshot, and a history of bounded length.

Browsers poll. Each sends the cursor of its last answer and gets what has changed since, so the server
keeps nothing for any browser, and a slow one merely asks less often.
"""

from collections import deque
from itertools import count
from secrets import token_hex
from statistics import median

from ddnd._agent.outbox import Event
from ddnd._dashboard.event_log import EventLog
from ddnd._dashboard.snapshot import Snapshot
from ddnd._dashboard.topology import Json, Topology
from ddnd._hosting.observer import RunView
from ddnd._model.carriers import CARRIERS
from ddnd._transport.payloads import InfoReport

TICK = 0.25
"""Seconds between snapshots. The agents publish no more often."""
MOST_SAMPLES = 720
MOST_CHARTED_BODIES = 8
"""With more bodies than this, the charts show the lowest, the median and the highest price."""

_SILENT_READINGS = 4
"""An agent counts as silent only after another has published this many readings since its last."""
_SILENT_SECONDS = 3.0
_SILENT_SECONDS_PER_AGENT = 0.004
"""The timeout grows with the run, because the agents of a large process take turns to publish."""
_EMPTY_VIEW = RunView(None, [], {}, {}, {})


class RunState:
    """Each update gets a rising stamp, and each session of the run a random epoch. A cursor is `epoch.stamp`."""

    _view: RunView
    _topology: Topology

    def __init__(self) -> None:
        self._stamps = count(1)
        self._reset()

    @property
    def status(self) -> str | None:
        return self._view.status.status if self._view.status else None

    def add_event(self, event: Event) -> None:
        self._pending_events.append(event)

    def update(self, view: RunView, now: float) -> None:
        if view.status is None:  # Without a status, this run's retained messages cannot be told from older ones.
            view = _EMPTY_VIEW
        before = self._view.status
        if before and (not view.status or view.status.session != before.session):
            self._reset(self._pending_events)
        self._view, self._stamp = view, next(self._stamps)
        if view.info != self._info:
            self._update_topology(view)
        self._snapshot = Snapshot(self._topology, view, self._find_silent(now))
        if view.status:
            self._log_pending_events()
            self._take_sample(view.status.round)

    def since(self, cursor: str, body: str | None = None) -> Json:
        """The answer to `GET /api/state`: the present state, and what has changed since `cursor`.

        `afresh` tells the page to drop its history, `atlas` is the topology, and `inside` has the details of `body`.
        """
        epoch, _, stamp = cursor.partition(".")
        known = epoch == self._epoch and stamp.isdecimal() and len(stamp) < 20
        seen = int(stamp) if known else -1
        status = self._view.status
        changes: Json = {
            "cursor": f"{self._epoch}.{self._stamp}",
            "afresh": not known,
            "status": status.model_dump() if status else None,
            "faults": [fault.model_dump(exclude_none=True) for fault in self._view.faults],
            "overview": self._snapshot.overview(),
            "inside": self._snapshot.inside(body) if body is not None else None,
            "samples": [sample for taken, sample in self._samples if taken > seen],
            "most_samples": MOST_SAMPLES,
        }
        if self._topology_stamp > seen:
            changes["atlas"] = self._topology.as_json()
        if self._event_log_stamp > seen:
            changes["log"], changes["marks"] = list(self._event_log.entries), list(self._event_log.marks)
        return changes

    def _reset(self, pending_events: deque[Event] | None = None) -> None:
        """Forget the session. Events name no session, so pending ones are kept and logged with the next status."""
        self._pending_events = pending_events or deque(maxlen=10_000)
        self._epoch = token_hex(4)
        self._view = _EMPTY_VIEW
        self._info: dict[str, InfoReport] = {}
        self._topology = Topology(_EMPTY_VIEW)
        self._snapshot = Snapshot(self._topology, _EMPTY_VIEW)
        self._event_log = EventLog()
        self._samples: deque[tuple[int, Json]] = deque(maxlen=MOST_SAMPLES)
        self._last_readings: dict[str, tuple[object, tuple[float, ...]]] = {}
        self._stamp = self._topology_stamp = self._event_log_stamp = 0

    def _update_topology(self, view: RunView) -> None:
        """Stamp the topology only if the map differs. `info` also holds limits, which may change every period."""
        topology = Topology(view)
        if topology.as_json() != self._topology.as_json():
            self._topology_stamp = self._stamp
        self._topology, self._info = topology, view.info

    def _find_silent(self, now: float) -> set[str]:
        """Find the agents that stopped publishing while another went on. If all have stopped, none is marked."""
        before, self._last_readings = self._last_readings, {}
        for name, reading in self._view.readings.items():
            last, times = before.get(name, (None, (now,) * _SILENT_READINGS))
            self._last_readings[name] = reading, times if reading is last else (*times[1:], now)
        cutoff = max((times[0] for _, times in self._last_readings.values()), default=now)
        timeout = _SILENT_SECONDS + _SILENT_SECONDS_PER_AGENT * len(self._last_readings)
        return {name for name, (_, times) in self._last_readings.items() if times[-1] < min(cutoff, now - timeout)}

    def _log_pending_events(self) -> None:
        while self._pending_events:
            self._event_log.add(self._pending_events.popleft())
            self._event_log_stamp = self._stamp

    def _take_sample(self, round: int) -> None:
        if self._samples and round <= self._samples[-1][1]["round"]:
            return
        by_body = {body: self._snapshot.prices(body) for body in self._topology.members}
        prices = {}
        for carrier in CARRIERS:
            series = {body: each[carrier] for body, each in by_body.items() if carrier in each}
            if series and len(by_body) > MOST_CHARTED_BODIES:
                values = series.values()
                series = {"highest": max(values), "median": median(values), "lowest": min(values)}
            prices[carrier] = list(series.items())
        self._samples.append((self._stamp, {"round": round, "prices": prices, "residual": self._snapshot.residual}))
