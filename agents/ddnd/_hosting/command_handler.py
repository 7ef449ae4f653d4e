"""Takes commands for one host's agents.

Every process hears every command, and exactly one answers: that of the agent which the command is
about. A body's router refuses unknown members, and the lead refuses whatever is nobody's.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import orjson

from ddnd._agent.agent import Agent
from ddnd._agent.orders import as_order, owner_of
from ddnd._hosting.host import Host
from ddnd._model.commands import Command, Cut, Degrade, Heal, Join, Pacing, Reset, Restore, Set, Trip, parse_command
from ddnd._model.errors import InputError, hint, listing, show
from ddnd._model.names import body_of, router_of
from ddnd._model.validation import checked

_LONGEST_ECHO = 200


class Desk:
    def __init__(self, host: Host) -> None:
        self._host = host
        self.takes_newcomers = True
        """False where the broker lets each agent write only to topics that were named in advance."""
        self._lead = next((seat.agent for seat in host.seats.values() if seat.agent.plan.lead), None)
        self._line_owners = {
            end.name: plan.name for plan in host.plan.agents for end in plan.lines if end.direction > 0
        }

    def submit(self, data: bytes | Mapping[str, Any]) -> None:
        """The answer, if it is this host's to give, comes as an event."""
        host = self._host
        try:
            command = parse_command(data)
        except InputError as error:
            if self._lead:
                self._answer("refused", _echo(data), reason=str(error))
            return
        if isinstance(command, Pacing):
            host.pacer.obey(command, host.front)
            if self._lead:
                self._answer("applied", command.as_json())
            return
        try:
            if owner := self._find_owner(command):
                if isinstance(command, Join) and not self.takes_newcomers:
                    mend = "Add it to the scenario, and split that again."
                    raise InputError(f"the broker's accounts have no place for a newcomer. {mend}")
                _check(owner, command)
                round = owner.schedule(command)
                if host.pacer.paused or round == command.round:
                    self._answer("queued", command.as_json(), due=round)
        except InputError as error:
            self._answer("refused", command.as_json(), reason=str(error))

    def _answer(self, kind: str, command: Mapping[str, Any], **details: Any) -> None:
        agent = self._lead or next(iter(self._host.seats.values())).agent
        event = {"event": kind, "round": agent.round, "period": agent.clock.period, "command": command}
        self._host.announce(event | details)

    def _find_owner(self, command: Command) -> Agent | None:
        """None if the command is another process's to answer."""
        seats = self._host.seats
        roster = self._host.plan.roster if self._lead else None
        if isinstance(command, Reset):
            return self._lead
        if isinstance(command, Trip | Restore):
            if roster and command.line not in roster.lines:
                raise InputError(f"there is no line {show(command.line)}. {hint(command.line, sorted(roster.lines))}")
            return seats[name].agent if (name := self._line_owners.get(command.line)) else None
        name = owner_of(as_order(command, 0, "", 0))
        if name in seats:
            return seats[name].agent
        body = body_of(name)
        if router := seats.get(router_of(body)):
            _check_member(router.agent, name)
        elif roster and body not in roster.bodies:
            raise InputError(f"there is no body {show(body)}. {hint(body, sorted(roster.bodies))}")
        return None


def _check(owner: Agent, command: Command) -> None:
    if owner.ended:
        raise InputError("the run has ended. Start it with --live to keep it going.")
    if isinstance(command, Cut | Heal | Degrade) and command.link[1] not in owner.neighbours:
        one, other = map(show, command.link)
        mend = f"The first has links to: {listing(owner.neighbours)}."
        raise InputError(f"there is no link between {one} and {other}. {mend}")
    if isinstance(command, Set) and not owner.equipment.changed(command.values):
        raise InputError(f"{show(owner.name)} is a router, and has no device to set. Name a participant.")
    if isinstance(command, Join):
        coming = [order.names[0] for order in owner.ledger.waiting if order.do == "join"]
        if command.agent in (*owner.members, *coming):
            raise InputError(f"{show(command.agent)} exists already. Choose another name, or use `set` or `revive`.")
        for name in command.links:
            _check_member(owner, name)
        checked(lambda device: device.check_periods(owner.terms.periods, "device"), command.device)


def _check_member(fellow: Agent, name: str) -> None:
    if name not in fellow.members:
        raise InputError(f"there is no agent {show(name)}. {hint(name, fellow.members)}")


def _echo(data: bytes | Mapping[str, Any]) -> dict[str, str]:
    """Enough of an unreadable command for its sender to know the refusal as its own."""
    if isinstance(data, bytes):
        with suppress(ValueError):
            data = orjson.loads(data)
    if not isinstance(data, Mapping):
        return {}
    return {key: str(data[key])[:_LONGEST_ECHO] for key in ("do", "id") if key in data}
