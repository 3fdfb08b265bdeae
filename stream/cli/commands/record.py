from pathlib import Path
from typing import Annotated

import typer

from stream.cli.connecting import Flags, with_kafka_flags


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

    from stream.base.process import log_to_stderr
    from stream.output.terminal import notice
    from stream.recording.recorder import record
    from stream.recording.writer import open_recording
    from stream.settings import Connection, load

    log_to_stderr()
    connection = load(Connection, kafka)
    with open_recording(folder, connection.prefix) as recording:
        asyncio.run(record(connection, recording, follow=follow))
    notice(f"Added {recording.ticks:,} ticks and {recording.events:,} dated events to {folder}")
