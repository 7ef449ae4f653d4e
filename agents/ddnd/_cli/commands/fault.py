"""`ddnd fault`: sends a command to a run, and waits for the agents' answer."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer
from typer import Argument, Context, Option

from ddnd._cli import options
from ddnd._model.errors import InputError, quoted

fault = typer.Typer(no_args_is_help=True)

BrokerOption = Annotated[str | None, Option("--broker", metavar="URL", help=f"Default: {options.LOCAL_BROKER}.")]
RunOption = options.FollowedRun
JsonOption = options.AsJson
RoundOption = Annotated[int | None, Option("--round", metavar="N", help="Take effect at this round, not at once.")]
AgentArgument = Annotated[str, Argument(metavar="AGENT", help="As BODY/NAME, such as EB1/chp.")]
NeighbourArgument = Annotated[str, Argument(metavar="NEIGHBOUR", help="The agent at the link's other end.")]
LineArgument = Annotated[str, Argument(metavar="LINE", help="A line's name.")]
FieldArguments = Annotated[
    list[str], Argument(metavar="FIELD=VALUE...", help="As in a scenario, such as power.must_run=200.")
]


@dataclass(frozen=True, slots=True)
class _Target:
    """Where a command goes. These options may stand before the verb or after it."""

    broker: str | None
    run: str | None
    as_json: bool

    def send(self, context: Context, **details: Any) -> None:
        from ddnd._cli import send_command

        outer: _Target = context.obj
        url, as_json = self.broker or outer.broker or options.LOCAL_BROKER, self.as_json or outer.as_json
        command = {"do": context.info_name, **options.given(**details)}
        send_command.send_command(command, url, self.run or outer.run, as_json)


@fault.callback()
def _fault(context: Context, broker: BrokerOption = None, run: RunOption = None, as_json: JsonOption = False) -> None:
    """Break, mend or pace a run that is under way."""
    context.obj = _Target(broker, run, as_json)


@fault.command("heal", help="End a link's cut or degrade.")
@fault.command("cut", help="The link between two agents drops everything, both ways.")
def _on_link(
    context: Context,
    agent: AgentArgument,
    neighbour: NeighbourArgument,
    round: RoundOption = None,
    broker: BrokerOption = None,
    run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    _Target(broker, run, as_json).send(context, link=[agent, neighbour], round=round)


@fault.command("degrade", help="A link loses, delays or repeats messages.")
def _degrade(
    context: Context,
    agent: AgentArgument,
    neighbour: NeighbourArgument,
    loss: Annotated[float, Option(metavar="P", help="The probability that a message is lost.")] = 0.0,
    delay: Annotated[int, Option(metavar="N", help="Rounds by which every message is late.")] = 0,
    jitter: Annotated[int, Option(metavar="N", help="Further rounds of delay, at most, drawn at random.")] = 0,
    duplicate: Annotated[float, Option(metavar="P", help="The probability that a message arrives twice.")] = 0.0,
    one_way: Annotated[bool, Option("--one-way", help="Only from AGENT to NEIGHBOUR.")] = False,
    round: RoundOption = None,
    broker: BrokerOption = None,
    run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    if not (loss or delay or jitter or duplicate):
        raise InputError("say how the link suffers, with --loss, --delay, --jitter or --duplicate. `heal` mends it.")
    harm = {"loss": loss, "delay": delay, "jitter": jitter, "duplicate": duplicate, "one_way": one_way}
    _Target(broker, run, as_json).send(context, link=[agent, neighbour], round=round, **harm)


@fault.command("unset", help="A device is again as the scenario has it.")
@fault.command("revive", help="A killed agent comes back, with no memory.")
@fault.command("kill", help="An agent stops, and its device leaves the grid.")
def _on_agent(
    context: Context,
    agent: AgentArgument,
    round: RoundOption = None,
    broker: BrokerOption = None,
    run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    _Target(broker, run, as_json).send(context, agent=agent, round=round)


@fault.command("restore", help="A tripped line is in service again.")
@fault.command("trip", help="A physical line goes out of service.")
def _on_line(
    context: Context,
    line: LineArgument,
    round: RoundOption = None,
    broker: BrokerOption = None,
    run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    _Target(broker, run, as_json).send(context, line=line, round=round)


@fault.command("set", help="Change a device's fields: set EB1/load power.must_run=200")
def _set(
    context: Context,
    agent: AgentArgument,
    fields: FieldArguments,
    round: RoundOption = None,
    broker: BrokerOption = None,
    run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    _Target(broker, run, as_json).send(context, agent=agent, values=read_fields(fields), round=round)


@fault.command("join", help="Plug in a participant: join EB1/new kind=fuel carrier=power max=50 a=0.05 b=20")
def _join(
    context: Context,
    agent: AgentArgument,
    fields: FieldArguments,
    link: Annotated[
        list[str] | None, Option(metavar="NAME", help="A neighbour in its body. May be repeated. Default: the router.")
    ] = None,
    round: RoundOption = None,
    broker: BrokerOption = None,
    run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    _Target(broker, run, as_json).send(
        context, agent=agent, device=read_fields(fields), links=link or None, round=round
    )


@fault.command("resume", help="Go on after a pause or a step.")
@fault.command("pause", help="Hold the rounds.")
@fault.command("reset", help="Undo every fault and every set. Participants that joined stay.")
@fault.command("list", help="Show the faults that stand.")
def _on_run(context: Context, broker: BrokerOption = None, run: RunOption = None, as_json: JsonOption = False) -> None:
    _Target(broker, run, as_json).send(context)


@fault.command("step", help="Take some rounds, and pause.")
def _step(
    context: Context,
    rounds: Annotated[int, Argument(metavar="[ROUNDS]")] = 1,
    broker: BrokerOption = None,
    run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    _Target(broker, run, as_json).send(context, rounds=rounds)


@fault.command("pace", help="Set the rounds per second.")
def _pace(
    context: Context,
    rate: Annotated[float, Argument(metavar="ROUNDS_PER_SECOND")],
    broker: BrokerOption = None,
    run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    _Target(broker, run, as_json).send(context, rounds_per_second=rate)


def read_fields(assignments: list[str]) -> dict[str, Any]:
    """`power.max=300` as {"power": {"max": 300}}. A value is read as it would be in a scenario file."""
    from ddnd._files.yaml_document import parse_document

    fields: dict[str, Any] = {}
    for assignment in assignments:
        path, _, text = map(str.strip, assignment.partition("="))
        *outer, last = keys = path.split(".")
        if not (text and all(keys)):
            raise InputError(f"{quoted(assignment)}: write it as FIELD=VALUE, such as max=100 or power.must_run=200.")
        level = fields
        for key in outer:
            level = level.setdefault(key, {}) if isinstance(level, dict) else level
        if not isinstance(level, dict) or last in level:
            raise InputError(f"{quoted(path)} is given twice. Remove one.")
        level[last] = parse_document(text, path).data
    return fields
