"""Lets several commands share a group of flags."""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

import typer

Command = Callable[..., None]


def flag(name: str, kind: Any, default: object = None, **described: Any) -> Parameter:
    option = typer.Option(f"--{name.replace('_', '-')}", show_default=False, **described)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def with_group(command: Command, name: str, flags: Sequence[Parameter], build: Callable[..., object]) -> Command:
    """Show `flags` in place of the command's parameter `name`, which gets what `build` makes of their values."""

    @wraps(command)
    def flagged(**arguments: Any) -> None:
        group = build(**{each.name: arguments.pop(each.name) for each in flags})
        command(**{name: group}, **arguments)

    own = (each for each in signature(command).parameters.values() if each.name != name)
    parameters = [*(each.replace(kind=Parameter.KEYWORD_ONLY) for each in own), *flags]
    flagged.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in parameters}
    return flagged
