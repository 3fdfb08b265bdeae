from pathlib import Path
from typing import Annotated

import typer

from stream.live.flags import Flags, with_kafka_flags


@with_kafka_flags
def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder, or an earlier recording.")],
    kafka: Flags,
    follow: Annotated[bool, typer.Option("--follow", help="Keep recording until stopped.")] = False,
) -> None:
    """Save the inputs, as the service applied them, as files that replay reads.

    Running it again on the same folder goes on where it stopped.
    """
    import asyncio

    from stream.live.process import log_to_stderr
    from stream.live.recorder import record
    from stream.live.settings import Connection, load
    from stream.live.tape import open_tape
    from stream.output.terminal import notice

    log_to_stderr()
    connection = load(Connection, kafka)
    with open_tape(folder, connection.prefix) as tape:
        asyncio.run(record(connection, tape, follow=follow))
    notice(f"Added {tape.ticks:,} ticks and {tape.events:,} dated events to {folder}")
