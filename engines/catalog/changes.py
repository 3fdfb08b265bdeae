"""Refuses a change of definition that would alter what has been published."""

from datetime import date

from engines.basics.errors import InputError
from engines.model.terms import Definition, Terms

_LABELS = ("name", "isin", "jump_doubt_pct", "close_doubt_pct", "stale_trade_pct")  # they change no number
_DAY_LISTS = ("holidays", "extra_days")


def check_history(old: Definition[Terms], new: Definition[Terms], until: date) -> None:
    """Both must give the same terms on every day up to `until`."""
    amended = {day for definition in (old, new) for day, _ in definition.amendments if day <= until}
    for day in sorted({date.min, *amended}):
        was, now = _keys(old.on(day), until), _keys(new.on(day), until)
        for key in was:
            if was[key] != now.get(key):
                since = "" if day == date.min else f" from {day}"
                raise InputError(
                    f"{new.source}: index {new.id}: {key} was {was[key]}{since} and is now {now.get(key)}, which would "
                    f"alter what was published up to {until}; use an amendment from a later day"
                )


def _keys(terms: Terms, until: date) -> dict[str, object]:
    keys = {key: getattr(terms, key) for key in type(terms).model_fields if key not in _LABELS}
    return keys | {key: [str(day) for day in sorted(keys[key]) if day <= until] for key in _DAY_LISTS}
