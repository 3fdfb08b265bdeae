"""State files, as `--save-state` writes them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from engines.basics import stored
from engines.basics.errors import InputError
from engines.catalog.definitions import Definitions, definitions_in


class SavedState:
    """A calculator's snapshot, read and checked. Every error names the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._naming_the_file():
            self.snapshot = path.read_bytes()
            self._content = stored.unpack(self.snapshot)

    def definitions(self) -> Definitions:
        """Those that it was saved with. They are parsed only on request, since there may be thousands."""
        with self._naming_the_file():
            return definitions_in(self._content)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except (OSError, InputError) as error:
            raise InputError(f"{self._path}: {error.strerror if isinstance(error, OSError) else error}") from None
