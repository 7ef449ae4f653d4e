"""Bodies and the lines between them: a scenario without its events."""

from collections import defaultdict
from functools import cached_property
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ddnd._model import limits
from ddnd._model.carriers import CARRIERS
from ddnd._model.devices import Device
from ddnd._model.errors import FieldError, hint, listing, quoted
from ddnd._model.fields import AS_PAIR, BY_NAME, CarrierName, MemberName, Model, Name, Number, Whole, number
from ddnd._model.graph import connected_parts
from ddnd._model.names import ROUTER, Link, link_between, router_of


class Body(Model):
    """An energy body: a router and its participants."""

    participants: Annotated[dict[str, Device], BY_NAME] = Field(default_factory=dict)
    links: tuple[Annotated[tuple[MemberName, MemberName], AS_PAIR], ...] | None = Field(
        None, description="Pairs of members that talk. If absent, a ring through the router and the participants."
    )

    def members(self) -> list[str]:
        """The names within the body, the router's first."""
        return [ROUTER, *self.participants]

    def member_links(self) -> list[Link]:
        """Each link once, by the names within the body."""
        members = self.members()
        ring = zip(members, [*members[1:], ROUTER], strict=True)
        pairs = ring if self.links is None else (map(_without_body, link) for link in self.links)
        return list(dict.fromkeys(link_between(one, other) for one, other in pairs if one != other))

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        if ROUTER in self.participants:
            raise FieldError("every body has a `router` of its own. Rename this participant.", "participants", ROUTER)
        if self.links is None:
            return self
        members = dict.fromkeys(self.members())
        for index, link in enumerate(self.links):
            for end in map(_without_body, link):
                if end not in members:
                    raise FieldError(f"this body has no member {quoted(end)}. {hint(end, members)}", "links", index)
            if link[0] == link[1]:
                raise FieldError(f"the link joins {quoted(link[0])} to itself. Name two members.", "links", index)
        if apart := [name for part in connected_parts(members, self.member_links())[1:] for name in part]:
            raise FieldError(
                f"the links leave {listing(apart)} disconnected from the router. "
                f"Add a link such as [router, {apart[0]}], or remove `links` to get a ring.",
                "links",
            )
        return self


class Line(Model):
    """A power line or pipeline. Carrying a flow x costs cost·x², equation (26)."""

    carrier: CarrierName
    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    cost: Number = Field(ge=1e-30)
    capacity: Number | None = Field(None, ge=0, description="The largest flow, either way. If absent, unlimited.")

    @field_validator("cost", mode="before")
    @classmethod
    def _not_free(cls, cost: object) -> object:
        if number(cost) <= 0:
            raise FieldError("a line's cost must be above 0. For a nearly free line, give a small one such as 1e-6.")
        return cost

    @field_validator("capacity", mode="before")
    @classmethod
    def _unlimited(cls, capacity: object) -> object:
        return None if capacity == inf else capacity


class Heading(Model):
    """The part of a scenario that must be known before its profiles can be read."""

    version: Literal[1] = Field(1, description="The version of the file format.")
    name: Name = Field("scenario", description="The default name of a run.")
    periods: Whole = Field(1, ge=1, le=limits.PERIODS)
    period_hours: Number = Field(1.0, ge=1e-6)


def _without_body(name: str) -> str:
    return name.rpartition("/")[2]


class System(Heading):
    """Energy bodies and lines, over some periods."""

    bodies: Annotated[dict[str, Body], BY_NAME]
    lines: Annotated[dict[str, Line], BY_NAME] = Field(default_factory=dict)

    def agents(self) -> list[str]:
        """Every agent's name, body by body, each router first."""
        return [f"{name}/{member}" for name, body in self.bodies.items() for member in body.members()]

    def devices(self) -> dict[str, Device]:
        """Every participant's device, by the name of its agent."""
        return {
            f"{name}/{member}": device
            for name, body in self.bodies.items()
            for member, device in body.participants.items()
        }

    def links(self) -> list[Link]:
        """Each pair of agents that talk, once, with its ends sorted as by `link_between`."""
        inner = [
            (f"{name}/{one}", f"{name}/{other}")
            for name, body in self.bodies.items()
            for one, other in body.member_links()
        ]
        outer = (link_between(router_of(line.source), router_of(line.target)) for line in self.lines.values())
        return inner + list(dict.fromkeys(outer))

    def body_carriers(self, body: str) -> tuple[int, ...]:
        """The carriers of a body's devices and lines."""
        carriers = {carrier for device in self.bodies[body].participants.values() for carrier in device.carriers}
        if self._line_carriers[0] is not self.lines:  # `model_copy` copies the cache too.
            del vars(self)["_line_carriers"]
        return tuple(sorted(carriers | self._line_carriers[1][body]))

    @cached_property
    def _line_carriers(self) -> tuple[object, dict[str, set[int]]]:
        carriers: dict[str, set[int]] = defaultdict(set)
        for line in self.lines.values():
            for end in line.source, line.target:
                carriers[end].add(CARRIERS.index(line.carrier))
        return self.lines, carriers

    def as_json(self) -> dict[str, Any]:
        return {"version": self.version, "name": self.name} | super().as_json()

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        if not any(body.participants for body in self.bodies.values()):
            raise FieldError("there are no participants. Add a body with some devices under `participants`.", "bodies")
        if (agents := sum(1 + len(body.participants) for body in self.bodies.values())) > limits.AGENTS:
            raise FieldError(f"there are {agents:,} agents. Keep within the limit of {limits.AGENTS:,}.", "bodies")
        for name, body in self.bodies.items():
            for member, device in body.participants.items():
                device.check_periods(self.periods, "bodies", name, "participants", member)
            for index, link in enumerate(body.links or ()):
                if any(end.rpartition("/")[0] not in ("", name) for end in link):
                    raise FieldError(
                        "a link must stay in its body. Join bodies by a line.", "bodies", name, "links", index
                    )
        for name, line in self.lines.items():
            for key, end in ("from", line.source), ("to", line.target):
                if end not in self.bodies:
                    raise FieldError(f"there is no body {quoted(end)}. {hint(end, self.bodies)}", "lines", name, key)
            if line.source == line.target:
                raise FieldError(
                    f"the line joins {quoted(line.source)} to itself. Name two bodies.", "lines", name, "to"
                )
        return self
