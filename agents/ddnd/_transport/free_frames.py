"""A frame under free timing: the algorithm's whole message, with the runtime's keys beside it.

`round`  the tick of the world's clock at which it was sent. It is for people, and no agent reads it
`clock`  who sent it and when, as in `_Stamp`
`link`   the sender's acknowledgements, its place in the tree and the messages that it relays, as in `FreeCodec`

Every frame holds its sender's whole state, so a frame that is lost is made up for by any later one.
"""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field

from ddnd._transport.frames import FrameCodec, typed_dict

Trouble = Literal["", "unroutable", "infeasible", "not_converged"]
Verdict = Literal["converged", "unroutable", "infeasible", "not_converged"]

_Count = Annotated[int, Field(ge=0, lt=2**48, strict=True)]
_Seconds = Annotated[float, Field(ge=0, lt=1e12)]


_Stamp = tuple[str, _Count, _Count, _Seconds, _Seconds]
"""A frame's `clock`. The process's id and the agent's earlier lives in it show a restart. Then come the frame's number
in this life, its time on the sender's own clock, and the time between the sender's steps."""


class FreeCodec(FrameCodec):
    """Checks frames under free timing against one algorithm's message type."""

    def __init__(self, message: Any, config: ConfigDict | None = None) -> None:
        relayed: Any = dict[str, Any] if message is None else message
        link = typed_dict(
            # For each neighbour that is heard: its last frame's number, and that frame's time plus the wait since.
            heard=dict[str, tuple[_Count, _Seconds]],
            # The period, the epoch, the root and the sender's parent.
            tree=tuple[_Count, _Count, str, str],
            wave=_Count,
            # Once the sender's subtree has answered this wave: its agents, its worst residual and its trouble.
            answer=NotRequired[tuple[_Count, Annotated[float, Field(ge=0, le=1e60)], Trouble]],
            # The status of the part, and its number of agents.
            verdict=NotRequired[tuple[Verdict, _Count]],
            # By origin: its frame's number, the neighbour that brought it, its delay so far and its message.
            relay=NotRequired[dict[str, tuple[_Count, str, _Seconds, relayed]]],
            # The neighbours whose acknowledgement is overdue.
            ask=NotRequired[list[str]],
            # By neighbour: how many of its planner's messages have arrived for the present plan.
            received=NotRequired[dict[str, _Count]],
            heartbeat=NotRequired[bool],
        )
        super().__init__(message, typed_dict(round=_Count, clock=_Stamp, link=link), config)


def planners_codec() -> FreeCodec:
    """A planner's frames hold nothing of a user's, so no further key and no other type need be tolerated."""
    return FreeCodec(typed_dict(), ConfigDict(extra="forbid", strict=True))
