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


@with_kafka_flags
def command(
    action: Annotated[ActionChoice, typer.Argument(help="What has been decided.", show_default=False)],
    kafka: Flags,
    author: Annotated[str, typer.Option(metavar="NAME", help="Who decided.", show_default=False)],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why.", show_default=False)],
    index: Annotated[str | None, typer.Option(metavar="ID", help="The index. Not for set-close.")] = None,
    symbol: Annotated[str | None, typer.Option("--symbol", metavar="SYMBOL", help="For set-close and remove.")] = None,
    date: Annotated[str | None, typer.Option("--date", metavar="DATE", help="For set-close.")] = None,
    close: Annotated[str | None, typer.Option(metavar="PRICE", help="For set-close.")] = None,
    factor: Annotated[str | None, typer.Option(metavar="N", help="For rescale.")] = None,
    name: Annotated[
        str | None,
        typer.Option("--id", metavar="TEXT", help="A name for it. Sent again under this name, it counts once."),
    ] = None,
) -> None:
    """Send a committee's decision to the running service, on the record.

    suspend, resume and set-close act at once. rescale, remove and terminate act after the next fixing.
    """
    import asyncio
    from uuid import uuid4

    from engines.model.rows import from_row
    from stream.corrections.announcing import announce
    from stream.output.terminal import notice
    from stream.settings import Connection, load

    row = {"type": "decision", "id": name or uuid4().hex[:12], "action": action.replace("-", "_")}
    given = {
        "author": author,
        "reason": reason,
        "index": index,
        "symbol": symbol,
        "date": date,
        "close": close,
        "factor": factor,
    }
    decision = from_row(row | {key: value for key, value in given.items() if value is not None})
    asyncio.run(announce(load(Connection, kafka), decision))
    notice(f"Sent decision {row['id']}: {action} {index or symbol}")
