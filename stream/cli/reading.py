"""The flags of every command that reads files."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

import typer

from stream.files.options import ReadOptions

__all__ = ["ReadOptions", "with_read_options"]

_SETTINGS = {
    "symbol": (
        "SYMBOL",
        "The symbol of a file that names none. This and the next six take @GLOB, for some files only.",
    ),
    "timezone": ("ZONE", "The time zone of times that have no offset, such as America/Chicago."),
    "column": ("FIELD=HEADING", "Which column holds a field, such as close=PX_LAST."),
    "row_type": ("TYPE", "What the rows of a file with no type column are, such as dividend."),
    "encoding": ("NAME", "The encoding of text that is not Unicode, such as cp1252."),
    "date_order": ("dmy|mdy", "How to read a date such as 01/02/2024."),
    "decimal": ("point|comma", "The decimal mark of a number such as 1,234."),
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `reading: ReadOptions` with the flags that make one."""

    @wraps(command)
    def flagged(*, strict: bool, **arguments: Any) -> None:
        settings = {name: tuple(arguments.pop(name) or ()) for name in _SETTINGS}
        command(reading=ReadOptions(strict=strict, **settings), **arguments)

    own = [
        parameter.replace(kind=Parameter.KEYWORD_ONLY)
        for parameter in signature(command).parameters.values()
        if parameter.name != "reading"
    ]
    parameters = [*own, _flag("strict", bool, False, help="Stop at the first rejected row.")]
    for name, (metavar, text) in _SETTINGS.items():
        parameters.append(_flag(name, list[str] | None, None, metavar=metavar, help=text))
    flagged.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flagged


def _flag(name: str, kind: Any, default: object, **described: Any) -> Parameter:
    option = typer.Option(f"--{name.replace('_', '-')}", show_default=False, **described)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])
