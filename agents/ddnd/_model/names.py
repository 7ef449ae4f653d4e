"""Agents are called `<body>/<participant>`, and every body has a `<body>/router`."""

ROUTER = "router"

Link = tuple[str, str]


def router_of(body: str) -> str:
    return f"{body}/{ROUTER}"


def body_of(agent: str) -> str:
    return agent.partition("/")[0]


def is_router(agent: str) -> bool:
    return agent.partition("/")[2] == ROUTER


def link_between(one: str, other: str) -> Link:
    """A link with its ends sorted, so that it is the same whichever end is named first."""
    return (one, other) if one <= other else (other, one)
