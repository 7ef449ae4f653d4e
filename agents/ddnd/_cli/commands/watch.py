"""`ddnd watch`: follows a run from outside."""

from typing import Annotated

import typer

from ddnd._cli import options


def watch(
    broker: options.BrokerUrl = options.LOCAL_BROKER,
    name: options.FollowedRun = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each event and state as a line of JSON.")] = False,
) -> None:
    """Show a run's prices and events until it ends. If it has not started, wait for it."""
    from ddnd._cli.watch_run import Watcher
    from ddnd._hosting.event_loop import run_blocking
    from ddnd._transport.broker import Broker

    raise typer.Exit(run_blocking(Watcher(Broker.parse(broker), as_json).follow(name)))
