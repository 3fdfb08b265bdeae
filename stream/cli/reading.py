"""The flags of every command that reads files."""

from stream.cli.grouping import Command, flag, with_group
from stream.files.options import ReadOptions

__all__ = ["ReadOptions", "with_read_options"]

_SETTINGS = {
    "symbol": (
        "SYMBOL",
        "The symbol of a file that names none. This and the next seven take @GLOB, for some files only.",
    ),
    "timezone": ("ZONE", "The time zone of times that have no offset, such as America/Chicago."),
    "column": ("FIELD=HEADING", "Which column holds a field, such as close=PX_LAST."),
    "row_type": ("TYPE", "What the rows of a file with no type column are, such as dividend."),
    "encoding": ("NAME", "The encoding of text that is not Unicode, such as cp1252."),
    "date_order": ("dmy|mdy", "How to read a date such as 01/02/2024."),
    "decimal": ("point|comma", "The decimal mark of a number such as 1,234."),
    "bar_stamp": ("start|end", "Which end of an intraday bar its time is. [default: start]"),
}


def with_read_options(command: Command) -> Command:
    """Replace a command's parameter `reading: ReadOptions` with the flags that make one."""
    flags = [flag("strict", bool, False, help="Stop at the first rejected row.")]
    flags += [flag(name, list[str] | None, metavar=metavar, help=text) for name, (metavar, text) in _SETTINGS.items()]
    return with_group(command, "reading", flags, _options)


def _options(strict: bool, **settings: list[str] | None) -> ReadOptions:
    return ReadOptions(strict=strict, **{name: tuple(values or ()) for name, values in settings.items()})
