"""What the user can say about files that do not say it themselves."""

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

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, str):  # one setting, given with no tuple round it
                object.__setattr__(self, name, (value,))
