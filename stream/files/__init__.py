"""Files to events. The readers load on first use, since the command line needs `ReadOptions` to show its help."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stream.files.options import ReadOptions

if TYPE_CHECKING:
    from stream.files.definitions import read_definitions
    from stream.files.inputs import Inputs, read_inputs
    from stream.files.places import Located, locate

__all__ = ["Inputs", "Located", "ReadOptions", "locate", "read_definitions", "read_inputs"]

_HOMES = {
    **{"Inputs": "inputs", "read_inputs": "inputs", "read_definitions": "definitions"},
    **{"Located": "places", "locate": "places"},
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
