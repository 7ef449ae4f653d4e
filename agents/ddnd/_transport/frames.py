"""A frame is what an agent publishes once a round: its algorithm's message, with the runtime's keys beside it.

`round`  the round that the message is for
`clock`  the simulation's clock, which keeps the rounds in step even across a link that is cut
`link`   absent while all is well: who is not heard, relayed messages, commands being passed on

Nothing from the wire reaches an agent before it has fitted these types.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, NotRequired

import orjson
from pydantic import Field, TypeAdapter
from typing_extensions import TypedDict

Frame = dict[str, Any]
LARGEST_FRAME = 4_000_000
"""Bytes. A router's frame with a thousand others' messages in relay still fits."""
RESERVED_KEYS = frozenset({"round", "clock", "link"})

_Round = Annotated[int, Field(ge=-1, lt=2**48, strict=True)]
_Chance = Annotated[float, Field(ge=0, le=1)]
_Delay = Annotated[int, Field(ge=0, lt=2**31)]


class ClockFields(NamedTuple):
    """A frame's `clock`. The last four are rounds, and −1 is never."""

    process_id: str
    """Tells the sender's process from another with the same agent in it."""
    session: str
    """Tells this run from an earlier one of the same name."""
    period: int
    moved: int
    """When the sender itself was last away from rest."""
    busy: int
    """When anyone was, as far as the sender knows. The next two likewise."""
    infeasible: int
    unroutable: int


PROCESS_ID, SESSION, PERIOD, MOVED, BUSY, INFEASIBLE, UNROUTABLE = range(len(ClockFields._fields))
_Tick = tuple[str, str, _Round, _Round, _Round, _Round, _Round]


class LinkFault(NamedTuple):
    """What a link does to the messages on it."""

    loss: _Chance = 0.0
    delay: _Delay = 0
    jitter: _Delay = 0
    duplicate: _Chance = 0.0
    one_way: bool = False


class Order(NamedTuple):
    """A command with its round fixed, as agents pass it on: names only, never a device's numbers.

    Orders sort into the sequence in which they take effect.
    """

    round: _Round
    issuer: str
    serial: int
    do: Literal["cut", "heal", "degrade", "kill", "revive", "trip", "restore", "set", "unset", "join", "reset"]
    names: tuple[str, ...]
    """A link's two ends, an agent, a line, or a newcomer and then its links."""
    fault: LinkFault = LinkFault()


class Search(NamedTuple):
    """A count of hops through the network, after a process has gone or come back."""

    round: _Round
    origin: str
    hops: _Round
    """From the origin to the sender."""
    farthest: _Round
    """From the origin to the farthest agent that the sender has heard of."""


class Codec:
    """Checks frames against one algorithm's message type."""

    def __init__(self, message: Any) -> None:
        self._loose = message is None
        relayed: Any = dict[str, Any] if self._loose else message
        link = _typed(
            lost=NotRequired[list[str]],
            relay=NotRequired[dict[str, tuple[_Round, relayed]]],
            orders=NotRequired[list[Order]],
            search=NotRequired[Search],
            silent=NotRequired[bool],
            resent=NotRequired[bool],
            ended=NotRequired[Literal["converged", "infeasible", "unroutable", "not_converged"]],
        )
        bare = _typed(round=_Round, clock=_Tick, link=NotRequired[link])
        self._bare = TypeAdapter(bare).validator
        self._whole = self._bare if self._loose else TypeAdapter(_both(bare, message)).validator

    def decode(self, payload: bytes) -> Frame:
        """Raises ValueError for anything but a well-formed frame."""

        if self._loose:
            data = orjson.loads(payload)
            checked: Frame = self._bare.validate_python(data)
            return {**data, **checked}
        try:
            frame: Frame = self._whole.validate_json(payload)
        except ValueError:
            frame = self._bare.validate_json(payload)
            if not frame.get("link", {}).get("silent"):
                raise
        return frame


def encode(payload: Mapping[str, Any]) -> bytes:
    """JSON whose floats read back to the same bits."""
    return orjson.dumps(payload, default=_plain)


def _plain(value: Any) -> Any:
    """Named tuples, and the NumPy values that a user's algorithm may well send."""
    return value.tolist() if hasattr(value, "tolist") else list(value)


def _typed(**keys: Any) -> Any:
    return TypedDict("Frame", keys)  # type: ignore[operator]


def _both(first: Any, second: Any) -> Any:
    class Frame(first, second):  # type: ignore[misc]
        pass

    return Frame
