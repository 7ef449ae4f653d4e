"""The work of `ddnd fault`."""

import asyncio
from collections.abc import Mapping
from typing import Any

from ddnd._cli.find_run import choose_run, is_heard
from ddnd._cli.output.event_text import describe_command, describe_event
from ddnd._cli.output.streams import print_json, print_result
from ddnd._hosting.event_loop import run_blocking
from ddnd._hosting.observer import RETAINED_SECONDS, Observer
from ddnd._model.commands import parse_command
from ddnd._model.errors import InputError, quoted
from ddnd._transport.broker import Broker, BrokerError


def send_command(command: Mapping[str, Any], url: str, run: str | None, as_json: bool) -> None:
    """Send a command and print the answer, or list the faults. A refusal is an InputError."""
    if command["do"] != "list":
        parse_command(command)  # A slip is reported before any broker is looked for.
    run_blocking(_carry_out(command, Broker.parse(url), run, as_json))


async def _carry_out(command: Mapping[str, Any], broker: Broker, run: str | None, as_json: bool) -> None:
    async with Observer(broker, await choose_run(broker, run)).watching() as observer:
        where = f"run {quoted(observer.run)} at {broker.url}"
        # Sent into silence, a command might yet reach a process that is only stalled, after we have reported failure.
        if not await is_heard(observer):
            status = observer.view().status
            why = "It has ended. Start it with --live" if status and status.ended else "Check --run and --broker"
            raise BrokerError(f"nobody answers in {where}. {why}.")
        if command["do"] == "list":
            await asyncio.sleep(RETAINED_SECONDS)
            _list([fault.model_dump(exclude_none=True) for fault in observer.view().faults], as_json)
            return
        try:
            answer = await observer.send(command)
        except TimeoutError:
            causes = "The agent's process may be down, or this account may not publish. In a slow run it may yet apply"
            raise BrokerError(f"nobody answers {quoted(command['do'])} in {where}. {causes}.") from None
    if as_json:
        print_json(answer)
    if answer["event"] == "refused":
        raise InputError(f"refused: {answer.get('reason', 'no reason was given.')}")
    if not as_json:
        print_result(describe_event(answer))


def _list(faults: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print_json({"faults": faults})
    else:
        print_result(
            "\n".join(f"since round {f['round']:,}: {describe_command(f)}" for f in faults) or "No faults stand."
        )
