"""What the user can say about files that do not say it themselves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each setting is `VALUE` for all files, or `VALUE@GLOB` for some, which then takes precedence."""

    strict: bool = False  # stop at the first rejected row
    symbol: tuple[str, ...] = ()
    timezone: tuple[str, ...] = ()
    column: tuple[str, ...] = ()  # FIELD=HEADING
    row_type: tuple[str, ...] = ()
    encoding: tuple[str, ...] = ()
    date_order: tuple[str, ...] = ()  # dmy or mdy
    decimal: tuple[str, ...] = ()  # point or comma
    bar_stamp: tuple[str, ...] = ()  # start or end

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "strict":
                continue
            if isinstance(value, Mapping):
                value = [f"{field}={heading}" for field, heading in value.items()]
            elif isinstance(value, str) or not isinstance(value, Iterable):  # one setting, with no tuple round it
                value = [] if value is None else [value]
            object.__setattr__(self, name, tuple(map(str, value)))
