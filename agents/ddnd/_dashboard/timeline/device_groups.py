"""Groups devices into the few layers that a stacked chart can show."""

from collections.abc import Callable, Iterable, Mapping
from statistics import mode
from string import digits
from typing import NamedTuple

from ddnd._model.names import body_of

_MOST_SINGLE_DEVICES = 10
_MOST_GROUPS = 16
_STACKING_ORDER = ("load", "renewable", "fuel", "gas", "chp", "converter", "grid", "storage")
"""From the axis outwards, so that steady layers carry the ones that come and go."""


class Group(NamedTuple):
    name: str
    kind: str
    """The kind of most of its devices."""
    agents: list[str]


def group_devices(agents: Iterable[str], kinds: Mapping[str, str]) -> list[Group]:
    """A few devices stay single. More are grouped by name, such as every `battery`, or else by kind."""
    kind_of = {agent: kinds.get(agent, "unknown") for agent in agents}

    def grouped(label: Callable[[str], str]) -> list[Group]:
        members: dict[str, list[str]] = {}
        for agent, kind in kind_of.items():
            members.setdefault(label(agent) or kind, []).append(agent)
        groups = (Group(name, mode(kind_of[agent] for agent in each), each) for name, each in members.items())
        return sorted(groups, key=_in_stacking_order)

    if len(kind_of) <= _MOST_SINGLE_DEVICES:
        return grouped(str)
    by_name = grouped(_common_name)
    return by_name if len(by_name) <= _MOST_GROUPS else grouped(kind_of.__getitem__)


def _common_name(agent: str) -> str:
    """A device's name without its body and its number: `Essen/Essen Hard Coal 2` is `Hard Coal`."""
    body = body_of(agent)
    name = agent.removeprefix(f"{body}/")
    rest = name.removeprefix(body)
    return (name if rest[:1].isalnum() else rest).rstrip(digits).strip(" -_")


def _in_stacking_order(group: Group) -> tuple[int, str]:
    return _STACKING_ORDER.index(group.kind) if group.kind in _STACKING_ORDER else len(_STACKING_ORDER), group.name
