"""The rule book: events in, messages out. It has no I/O and no clock."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from engines.basics.errors import InputError, MissingData
    from engines.basics.times import parse_instant
    from engines.calculator import Calculator
    from engines.catalog.definitions import built_in, parse_definitions
    from engines.model.messages import Message, Output

__all__ = [
    "Calculator",
    "InputError",
    "Message",
    "MissingData",
    "Output",
    "built_in",
    "parse_definitions",
    "parse_instant",
]

_HOMES = ("basics.errors", "basics.times", "model.messages", "catalog.definitions", "calculator")


def __getattr__(name: str) -> Any:
    """Exports load on first use, which keeps the command line quick to start."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(f"{__name__}.{home}") for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
