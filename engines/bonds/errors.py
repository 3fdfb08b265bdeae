"""Why a day cannot be calculated."""

from collections.abc import Sequence

from engines.basics.errors import MissingData

_NAMED = 5


class Lack(MissingData):
    """Data is missing or wrong. `cause` stays the same while the details in the text change."""

    def __init__(self, text: str, cause: str = "") -> None:
        super().__init__(text)
        self.cause = cause or text


def listed(symbols: Sequence[str]) -> str:
    """A few symbols by name, and a count of the rest."""
    rest = f" and {len(symbols) - _NAMED:,} more" if len(symbols) > _NAMED else ""
    return ", ".join(symbols[:_NAMED]) + rest
