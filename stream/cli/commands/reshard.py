from typing import Annotated

import typer

from stream.cli.connecting import Flags, with_kafka_flags


@with_kafka_flags
def command(
    kafka: Flags,
    shards: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000, help="How many from now on.", show_default=False)
    ],
) -> None:
    """Change the number of shards. Stop all copies of the service first, and start them afterwards."""
    import asyncio

    from stream.base.process import log_to_stderr
    from stream.live.resharding import reshard
    from stream.output.terminal import notice
    from stream.settings import Sourced, load

    log_to_stderr()
    numbers = asyncio.run(reshard(load(Sourced, kafka), shards))
    notice(f"The service has {len(numbers)} shard{'s' * (len(numbers) > 1)}, numbered from {numbers.start}")
