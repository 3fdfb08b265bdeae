from pathlib import Path
from typing import Annotated

import typer

from stream.cli.connecting import Flags, with_kafka_flags
from stream.cli.options import AsJson, Defines, DefinitionFiles, IndexGlobs
from stream.cli.reading import ReadOptions, with_read_options


@with_kafka_flags
@with_read_options
def command(
    kafka: Flags,
    reading: ReadOptions,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="Files and folders. With none, the sources of --config."),
    ] = None,
    definitions: DefinitionFiles = None,
    define: Defines = None,
    index: IndexGlobs = None,
    as_json: AsJson = False,
) -> None:
    """Say how each file is read, and what can be calculated. Or show the last records of each source in Kafka.

    It goes on after a file or source that cannot be read, and then exits with status 2.
    """
    if not paths:
        _inspect_sources(kafka, as_json=as_json)
        return
    from functools import partial

    from engines.basics.errors import InputError
    from engines.model.messages import to_json
    from engines.model.symbols import Symbols
    from stream.audit.inspection import as_text, findings
    from stream.files import read_inputs
    from stream.files.defined import parse_keys
    from stream.output.terminal import as_lines, progress_bar

    with (
        progress_bar() as bar,
        read_inputs(
            paths,
            reading,
            definitions=definitions or (),
            symbols=Symbols(),
            progress=partial(bar, "Reading"),
            inspecting=True,
            defined=list(map(parse_keys, define or ())),
            defers_figures=True,
        ) as inputs,
    ):
        found = findings(inputs, index or ())
    typer.echo(to_json(found) if as_json else as_lines(as_text(found)))
    if inputs.errors:
        raise InputError("\nerror: ".join(inputs.errors))


def _inspect_sources(kafka: Flags, *, as_json: bool) -> None:
    import asyncio

    from engines.basics.errors import InputError
    from engines.model.messages import to_json
    from stream.audit.source_samples import as_text, samples
    from stream.output.terminal import as_lines
    from stream.settings import Sourced, load

    if not (settings := load(Sourced, kafka)).source:
        raise InputError("give a PATH, or --config with a file that has a [[source]]")
    found = asyncio.run(samples(settings))
    typer.echo(to_json({"sources": found}) if as_json else as_lines(as_text(found)))
    if errors := [f"source {number}: {each['error']}" for number, each in enumerate(found, 1) if each["error"]]:
        raise InputError("\nerror: ".join(errors))
