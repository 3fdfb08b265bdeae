import math
from typing import Annotated

import typer

from engines.basics.errors import parsed
from stream.cli.connecting import Flags, with_kafka_flags
from stream.cli.options import DefinitionFiles, Paths
from stream.cli.reading import ReadOptions, with_read_options


@with_read_options
@with_kafka_flags
def command(
    paths: Paths,
    kafka: Flags,
    reading: ReadOptions,
    speed: Annotated[
        str | None, typer.Option(metavar="N|max", help="Times real speed. [default: max, or 1 with --now]")
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="Move the first tick to now, and its day to today.")] = False,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stop at this time of the input.")] = None,
    ticks_per_record: Annotated[int, typer.Option(metavar="N", min=1, max=2000, help="Lines in one record.")] = 1,
    definitions: DefinitionFiles = None,
    index: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="End where a replay of these indices would. Repeatable.")
    ] = None,
) -> None:
    """Play files into the input topics.

    It creates missing topics, and sends clocks to every partition: the last where a replay would end.
    """
    import asyncio
    from functools import partial

    from engines.basics.times import BEGINNING, parse_instant, rfc3339
    from engines.model.symbols import Symbols
    from stream.base.process import log_to_stderr
    from stream.feed.feeder import FeedRequest, feed
    from stream.files import read_inputs
    from stream.output.terminal import notice, progress_bar
    from stream.settings import Connection, load

    log_to_stderr()
    connection, symbols = load(Connection, kafka), Symbols()
    multiple = parsed("--speed", _speed, speed or ("1" if now else "max"))
    end = parsed("--until", parse_instant, until) if until is not None else None
    request = FeedRequest(multiple, now, end, ticks_per_record, index or ())
    if now and multiple != 1:
        notice("warning: at another speed than 1, ticks leave the wall clock; this suits only `run --clock event`")
    with (
        progress_bar() as progress,
        read_inputs(
            paths, reading, definitions=definitions or (), symbols=symbols, progress=partial(progress, "Reading")
        ) as inputs,
    ):
        for text in (*inputs.warnings, *inputs.rejects.first):
            notice(f"warning: {text}")
        sent = asyncio.run(
            feed(connection, inputs, symbols, request, lambda done: progress("Sending", done, inputs.tick_count))
        )
    clock = f"; the last clock is {rfc3339(sent.clock)}" if sent.clock > BEGINNING else ""
    rejected = f"; {inputs.rejects.count:,} rows were rejected" if inputs.rejects.count else ""
    notice(f"Sent {sent.ticks:,} ticks and {sent.events:,} dated events{clock}{rejected}")


def _speed(text: object) -> float | None:
    if text == "max":
        return None
    try:
        if 0 < (speed := float(str(text))) < math.inf:
            return speed
    except ValueError:
        pass
    raise ValueError("should be a number above 0, or max")
