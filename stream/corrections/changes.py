"""What a restatement changes, and the messages that say so."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

from engines.basics.times import EARLIEST, rfc3339
from engines.model.messages import CHANGES_PER_CORRECTION, MESSAGE_TYPES, Message, MessageType, to_json
from stream.output.standing import RESTRIKES, SEQUELS, StandingDay, StandingMessages
from stream.output.terminal import print_table, text_of

_TELLING = ("ts", "price", "factor", "reason")  # the fields shown for a message that was added or removed


class MessageKey(NamedTuple):
    """Names one fixing, restrike message, split, termination or composition. Items sort as they are published."""

    day: date
    id: str
    at_fixing: bool
    number: int  # a restrike's `n`, or which of the day's splits
    rank: int

    @property
    def type(self) -> MessageType:
        return MESSAGE_TYPES[self.rank]


class Difference(NamedTuple):
    item: MessageKey
    old: Message | None
    new: Message | None
    sequels: Sequence[Message] = ()  # of a fixing: that day's splits and termination, as they now stand


def standing(published: Iterable[Message]) -> dict[MessageKey, Message]:
    """The messages that stand at the end, after all corrections and revisions."""
    found: dict[MessageKey, Message] = {}

    def note(day: StandingDay) -> None:
        for at, message in enumerate(day.messages):
            if "withdrawn" not in message.fields.get("flags", ()):
                number = message.fields.get("n", _alike(day.messages[:at], message))
                rank = MESSAGE_TYPES.index(message.type)
                found[MessageKey(day.date, message.index, message.type not in RESTRIKES, number, rank)] = message

    indices: dict[str, StandingMessages] = defaultdict(lambda: StandingMessages(note, restated=True))
    for message in (message for message in published if message.type not in ("suspended", "resumed")):
        indices[message.index].add(message)
    for index in indices.values():
        index.settle()
    return found


def differences(old: Mapping[MessageKey, Message], new: Mapping[MessageKey, Message]) -> list[Difference]:
    sequels: dict[tuple[date, str], list[Message]] = defaultdict(list)
    for item in sorted(item for item in new if item.type in SEQUELS):
        sequels[item.day, item.id].append(new[item])
    return [
        Difference(item, old.get(item), new.get(item), sequels[item.day, item.id] if item.type == "fixing" else ())
        for item in sorted({*old, *new})
        if figures(old.get(item)) != figures(new.get(item))
    ]


def figures(message: Message | None) -> dict[str, Any] | None:
    """What a message says, apart from its doubts, and when and how often it was published."""
    if message is None:
        return None
    left_out = ("rev", "doubts", "restatement", *(("reason",) if message.type == "fixing" else ()))
    fields = {key: value for key, value in message.fields.items() if key not in left_out}
    return {"ts": rfc3339(message.ts), **fields} if message.type in RESTRIKES else fields


def revisions(
    changes: Sequence[Difference], revs: Mapping[tuple[str, date], int], restatement: str, author: str, reason: str
) -> list[Message]:
    """For each index a `correction` that lists its changes, and then its fixings and what follows from them, anew.

    `revs` holds the latest `rev` that was published for each index and day. The service sets the times.
    """
    listed: dict[str, list[dict[str, Any]]] = defaultdict(list)
    messages = []
    refixed = {(item.day, item.id) for item, *_ in changes if item.type == "fixing"}
    for item, old, new, sequels in changes:
        listed[item.id].append({"type": item.type, "date": item.day, "old": _brief(old), "new": _brief(new)})
        changed_alone = item.type in SEQUELS and (item.day, item.id) not in refixed
        if item.type == "fixing":
            fixing, rev = new or _withdrawn(old), revs.get((item.id, item.day), -1) + 1
            messages += [replace(fixing, fields=fixing.fields | {"rev": rev, "reason": reason}), *sequels]
        elif new and (item.type == "composition" or changed_alone):
            messages.append(new)
    heading = {"restatement": restatement, "author": author, "reason": reason}
    corrections = [
        Message(
            "correction", index, EARLIEST, date.min, heading | {"changes": rows[start : start + CHANGES_PER_CORRECTION]}
        )
        for index, rows in listed.items()
        for start in range(0, len(rows), CHANGES_PER_CORRECTION)
    ]
    return corrections + [replace(each, fields=each.fields | {"restatement": restatement}) for each in messages]


def _brief(message: Message | None) -> dict[str, Any] | None:
    fields = figures(message)
    return fields and {key: value for key, value in fields.items() if key == "flags" or not isinstance(value, list)}


def _withdrawn(fixing: Message | None) -> Message:
    """The fixing of a day on which the corrected index no longer exists."""
    assert fixing is not None
    nothing = {key: 0 * fixing.fields[key] for key in ("level", "carry") if key in fixing.fields}
    return replace(fixing, fields=fixing.fields | nothing | {"flags": ["withdrawn"]})


def _alike(earlier: Sequence[Message], message: Message) -> int:
    return sum(each.type == message.type for each in earlier)


def show(changes: Sequence[Difference], *, as_json: bool) -> None:
    if as_json:
        for item, old, new, _ in changes:
            row = {"index": item.id, "type": item.type, "date": item.day, "old": figures(old), "new": figures(new)}
            print(to_json(row).decode())
    elif changes:
        rows = ((item.day, item.id, item.type, _gist(old, new), _gist(new, old)) for item, old, new, _ in changes)
        print_table(("Date", "Index", "Message", "Old", "New"), rows)


def _gist(message: Message | None, other: Message | None) -> str:
    """A message's level, and the fields in which it differs from the other."""
    own, others = figures(message), figures(other)
    if own is None:
        return "none"
    if "symbols" in own:
        return f"with {' '.join(sorted(set(own['symbols']) - set((others or {}).get('symbols', ())))) or 'its weights'}"
    shown = [key for key in own if own[key] != others.get(key)] if others else _TELLING
    parts = [f"{key}={text_of(own[key]) or 'none'}" for key in shown if key in own and key not in ("level", "carry")]
    return " ".join([text_of(own["level"]), *parts] if "level" in own else parts)
