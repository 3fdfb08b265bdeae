"""All that touches the world: files, Kafka, MQTT, HTTP and the command line. It knows no formula."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream.api import replay
    from stream.files import ReadOptions

__all__ = ["ReadOptions", "replay"]


def __getattr__(name: str) -> Any:
    """Exports load on first use, which keeps the command line quick to start."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("stream.api"), name)
