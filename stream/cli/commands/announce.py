from enum import StrEnum
from typing import Annotated

import typer

from stream.cli.connecting import Flags, with_kafka_flags


class ActionChoice(StrEnum):
    SUSPEND = "suspend"
    RESUME = "resume"
    SET_CLOSE = "set-close"
    RESCALE = "rescale"
    REMOVE = "remove"
    TERMINATE = "terminate"
    CANCEL = "cancel"
    WITHDRAW = "withdraw"
    SKIP = "skip"


@with_kafka_flags
def command(
    action: Annotated[ActionChoice, typer.Argument(help="What has been decided.", show_default=False)],
    kafka: Flags,
    author: Annotated[str, typer.Option(metavar="NAME", help="Who decided.", show_default=False)],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why.", show_default=False)],
    index: Annotated[
        str | None, typer.Option(metavar="ID", help="The index. Not for set-close, cancel, withdraw and skip.")
    ] = None,
    symbol: Annotated[
        str | None, typer.Option("--symbol", metavar="SYMBOL", help="For set-close, remove and cancel.")
    ] = None,
    date: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="For set-close, and to cancel an event.")
    ] = None,
    close: Annotated[str | None, typer.Option(metavar="PRICE", help="For set-close.")] = None,
    factor: Annotated[str | None, typer.Option(metavar="N", help="For rescale.")] = None,
    what: Annotated[str | None, typer.Option(metavar="TYPE", help="The type of the event to cancel.")] = None,
    since: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first tick to cancel.")] = None,
    until: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last tick to cancel.")] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--id",
            metavar="TEXT",
            help="A name under which a decision counts once. For cancel and withdraw: the id of what goes.",
        ),
    ] = None,
    record: Annotated[str | None, typer.Option(metavar="TOPIC/N@OFFSET", help="For skip.")] = None,
) -> None:
    """Send a committee's decision, or a cancel, to the running service, on the record.

    suspend, resume, set-close and cancel act at once. rescale, remove and terminate act after the next fixing,
    and until then withdraw takes them back. skip passes over a record of the input that stops a shard.
    """
    import asyncio
    from uuid import uuid4

    from engines.basics.errors import InputError
    from engines.model.events import Cancel, Decision
    from engines.model.rows import parse_row
    from stream.corrections.announcing import announce
    from stream.output.terminal import notice
    from stream.settings import Connection, load

    if action is ActionChoice.SKIP:
        from stream.corrections.skipping import skip

        asyncio.run(skip(load(Connection, kafka), record or "missing", author, reason))
        notice(f"Sent the decision to skip {record}")
        return
    token = uuid4().hex[:12]
    if action is ActionChoice.CANCEL:
        row = {"type": "cancel", "id": name, "stamp": token, "what": what, "from": since, "to": until}
    elif action is ActionChoice.WITHDRAW:
        if not name:
            raise InputError("withdraw needs --id, which announce printed when it sent that decision")
        row = {"type": "decision", "id": token, "action": "withdraw", "withdraws": name}
    else:
        row = {"type": "decision", "id": name or token, "action": action.replace("-", "_")}
    given = {
        "author": author,
        "reason": reason,
        "index": index,
        "symbol": symbol,
        "date": date,
        "close": close,
        "factor": factor,
    }
    event = parse_row(row | given)
    assert isinstance(event, Decision | Cancel)
    asyncio.run(announce(load(Connection, kafka), event))
    notice(
        f"Sent decision {event.id}: {action} {index or symbol or name}"
        if isinstance(event, Decision)
        else f"Sent a cancel for {symbol}"
    )
