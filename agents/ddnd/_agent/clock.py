"""Where an agent is in the run."""

from dataclasses import dataclass


@dataclass(slots=True)
class Clock:
    """The parts of one agent share this. It counts rounds and periods, and knows nothing of real time."""

    process_id: str
    """Tells this agent's process from another one that has an agent of the same name."""
    session: str
    """Tells this run from an earlier one of the same name. It is the id of the oldest process that was heard of."""
    round: int = 0
    period: int = 0
