import typer

from stream.cli.options import AsJson, Defines, DefinitionFiles, IndexGlobs, Paths
from stream.cli.reading import ReadOptions, with_read_options


@with_read_options
def command(
    paths: Paths,
    reading: ReadOptions,
    definitions: DefinitionFiles = None,
    define: Defines = None,
    index: IndexGlobs = None,
    as_json: AsJson = False,
) -> None:
    """Say how each file is read, and what can be calculated.

    It goes on after a file that cannot be read, and then exits with status 2.
    """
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
