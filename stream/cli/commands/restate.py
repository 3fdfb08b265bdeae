from pathlib import Path
from typing import Annotated

import typer

from stream.cli.connecting import Flags, input_paths, with_kafka_flags
from stream.cli.options import AsJson, DefinitionFiles, PathsOrService, StateFile
from stream.cli.reading import ReadOptions, with_read_options


@with_kafka_flags
@with_read_options
def command(
    reading: ReadOptions,
    kafka: Flags,
    corrections: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE", help="A table of corrections, or definitions in TOML. Repeatable.", show_default=False
        ),
    ],
    paths: PathsOrService = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Have the running service publish it and go on from it.")
    ] = False,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why, if the file does not say.")] = None,
    author: Annotated[str | None, typer.Option(metavar="NAME", help="Who decided. [default: your login]")] = None,
    definitions: DefinitionFiles = None,
    state: StateFile = None,
    as_json: AsJson = False,
) -> None:
    """Recalculate with corrections, and show each fixing and restrike that changes, old beside new."""
    from dataclasses import replace
    from getpass import getuser

    from engines.basics.errors import InputError
    from stream.corrections.changes import show
    from stream.corrections.items import Corrections
    from stream.corrections.published import read_published
    from stream.corrections.restating import restate
    from stream.output.terminal import notice
    from stream.playback.replay import ReplayRequest, open_replay
    from stream.settings import Connection, load

    wanted = Corrections.read(corrections, reading)
    request = ReplayRequest(paths or (), definitions or (), state=state, reading=reading)
    if publish:
        from stream.corrections.publishing import publish_restatement

        if not (reason := reason or "; ".join(wanted.reasons)):
            raise InputError("--publish needs a reason: give --reason, or a reason field among the corrections")
        restated = publish_restatement(load(Connection, kafka), request, wanted, author or getuser(), reason)
    else:
        with input_paths(paths, kafka) as given, open_replay(replace(request, paths=given)) as replay:
            restated = restate(replay, wanted, () if paths else read_published(load(Connection, kafka)))
    if not any(part.corrected for part in restated):
        notice(f"Restatement {wanted.id} has been published before, so nothing changes")
        return
    changes = sorted((change for part in restated for change in part.changes), key=lambda change: change.item)
    show(changes, as_json=as_json)
    outcome = "published" if publish else "not published without --publish"
    notice(f"Restatement {wanted.id} is {outcome}. Messages that change: {len(changes):,}")
