"""Where an agent is in the run."""

from dataclasses import dataclass


@dataclass(slots=True)
class Clock:
    """An agent's round and period, shared by all its parts. It has nothing to do with real time."""

    process_id: str
    """Distinguishes this agent's process from another that has an agent of the same name."""
    session: str
    """Distinguishes this run from an earlier one of the same name. It is the id of the oldest process known."""
    round: int = 0
    period: int = 0
    planned_from: int = 0
    """The period from which the present horizon counts. Only planners use it."""
