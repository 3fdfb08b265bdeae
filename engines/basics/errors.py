"""Errors whose text is meant for the user."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:  # slow to import, and the help needs this module
    from pydantic import ValidationError

T = TypeVar("T")
V = TypeVar("V")
_NAMED = 5


class InputError(ValueError):
    """The input cannot be used. The message names the place and the cause."""


class MissingData(InputError):
    """An index cannot go on with the dated data that it has. A replay ends; the service waits.

    `cause` stays the same while the details in the text change, so that one trouble raises one alert.
    """

    def __init__(self, text: str, cause: str = "") -> None:
        super().__init__(text)
        self.cause = cause or text


def parsed(name: str, parse: Callable[[V], T], value: V) -> T:
    """What `parse` makes of a user's value. Its ValueError becomes one that names the flag or field."""
    try:
        return parse(value)
    except ValueError as error:
        raise InputError(f"{name} is {shown(value)}: {error}") from None


def describe(error: "ValidationError") -> str:
    """Pydantic's findings as one line that names each key."""
    findings = []
    for finding in error.errors(include_url=False):
        key = ".".join(str(part) for part in finding["loc"])
        cause = finding["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if finding["type"] == "missing":
            findings.append(f"{key} is missing")
        elif finding["type"] == "extra_forbidden":
            findings.append(f"unknown key {key}")
        elif key:
            findings.append(f"{key} is {shown(finding['input'])}: {cause}")
        else:
            findings.append(cause)
    return "; ".join(findings)


def shown(value: object) -> str:
    """A user's value, short and on one line."""
    try:
        text = repr(value) if isinstance(value, str | bytes) else str(value)
    except ValueError:  # Python refuses to print a very long integer
        return "a number of thousands of digits"
    return text if len(text) <= 60 else text[:57] + "..."


def listed(names: Sequence[str]) -> str:
    """A few by name, and a count of the rest."""
    rest = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + rest
