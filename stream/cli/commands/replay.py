import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from engines.basics.errors import parsed
from stream.cli.options import Defines, DefinitionFiles, IndexGlobs, Paths, StateFile
from stream.cli.reading import ReadOptions, with_read_options


@with_read_options
def command(
    paths: Paths,
    reading: ReadOptions,
    definitions: DefinitionFiles = None,
    define: Defines = None,
    index: IndexGlobs = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to a .jsonl, .csv or .parquet file.")] = None,
    only: Annotated[str | None, typer.Option(metavar="TYPE,...", help="Only these message types.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Run the clock exactly to this time.")] = None,
    state: StateFile = None,
    save_state: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the calculator at the end.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page of charts and tables.")] = None,
    dropped: Annotated[
        Path | None, typer.Option(metavar="FILE", help="List what guards dropped, as JSON Lines.")
    ] = None,
) -> None:
    """Calculate from files. No broker is needed.

    Without --out, a pipe gets JSON Lines and a terminal gets a summary.
    """
    from engines.basics.times import parse_instant
    from engines.model.messages import parse_types
    from stream.files.defined import parse_keys
    from stream.output.summary import Summary
    from stream.output.terminal import notice, progress_bar
    from stream.output.writers import Write, dropped_writer, file_writer, line_writer, refuse_overlap, whole_file
    from stream.playback.notices import Notices
    from stream.playback.replay import ReplayRequest, open_replay

    types = parsed("--only", parse_types, only) if only is not None else None
    end = parsed("--until", parse_instant, until) if until is not None else None
    defined = list(map(parse_keys, define or ()))
    request = ReplayRequest(paths, definitions or (), index or (), end, state, save_state is not None, reading, defined)
    refuse_overlap([path for path in (out, dropped) if path], paths)
    piped = out is None and not sys.stdout.isatty()

    with ExitStack() as stack:
        write = stack.enter_context(file_writer(out)) if out else None
        write = stack.enter_context(line_writer(sys.stdout.buffer)) if piped else write
        state_file = stack.enter_context(whole_file(save_state)) if save_state else None
        progress = stack.enter_context(progress_bar())
        replay = stack.enter_context(open_replay(request, partial(progress, "Reading")))
        notices = Notices(replay, notice)
        summary = Summary(replay.starts_in_force(), restated=any(run.is_restated for run in replay.runs))
        listeners: list[Write] = [notices.add, summary.add]
        if dropped:
            listeners.append(stack.enter_context(dropped_writer(dropped)))
        if report:
            from stream.report import report_writer

            listeners.append(stack.enter_context(report_writer(report, replay)))
        for output in replay.outputs():
            for listener in listeners:
                listener(output)
            if write:
                write(output.only(types) if types else output)
            progress("Calculating", *replay.progress())
        notices.conclude()
        if state_file:
            state_file.write(replay.snapshot())

    if not piped or sys.stderr.isatty():
        summary.print(sys.stderr if out or piped else sys.stdout)
    if report:
        notice(f"The report is in {report}")
