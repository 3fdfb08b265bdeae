"""Indices that a restart has left out. They are still calculated, so that they lose nothing, and publish nothing."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from engines.method.views import Status
from engines.model.messages import Message, Outbox, to_json


class Withheld:
    """The messages other than levels that wait for their index to return, or to be terminated."""

    def __init__(self, numbers: Mapping[str, int]) -> None:
        self._numbers = numbers
        self._messages: dict[str, list[Message]] = {}

    def apply(self, out: Outbox, left_out: frozenset[str]) -> None:
        if not (left_out or self._messages):
            return
        if out.rows:
            out.spell_out(list(self._numbers))
        retired = {m.index for m in out.messages if m.type == "terminated" and m.fields["reason"] == "decision"}
        due = [index for index in self._messages if index not in left_out or index in retired]
        new, out.messages = out.messages, [message for index in due for message in self._messages.pop(index)]
        for message in new:
            if message.index in left_out and not (message.index in retired or message.fields.get("restatement")):
                self._messages.setdefault(message.index, []).append(message)
            else:
                out.messages.append(message)
        numbers = [self._numbers[index] for index in left_out]
        out.levels = [block[~np.isin(block["index"], numbers)] for block in out.levels]

    def mark(self, status: Status) -> None:
        """For an index that is left out. One that has ended and said so lacks nothing."""
        if status.phase != "terminated" or status.index in self._messages:
            status.phase, status.status = "left_out", None
            status.reason = "it is not among the definitions: put it back, or announce terminate"

    def snapshot(self) -> list[tuple[date, str]]:
        return [(m.day, to_json(m.row()).decode()) for messages in self._messages.values() for m in messages]

    def restore(self, state: list[tuple[str, str]]) -> None:
        for day, text in state:
            if (message := Message.from_json(text)).index in self._numbers:
                message.day = date.fromisoformat(day)
                self._messages.setdefault(message.index, []).append(message)
