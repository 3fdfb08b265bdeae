"""Files to events. The readers load on first use, since the command line needs `ReadOptions` to show its help."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stream.files.options import ReadOptions

if TYPE_CHECKING:
    from stream.files.inputs import Inputs, read_definitions, read_inputs

__all__ = ["Inputs", "ReadOptions", "read_definitions", "read_inputs"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module("stream.files.inputs"), name)
