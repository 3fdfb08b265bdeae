"""The fixings of one index that stand."""

from typing import Any

from engines.basics.errors import InputError
from engines.model.messages import Message, to_json
from stream.corrections.changes import standing
from stream.corrections.published import read_published
from stream.output.terminal import print_table, text_of
from stream.settings import Connection


def show_history(connection: Connection, index: str, *, as_json: bool) -> None:
    messages = [message for _, message in sorted(standing(read_published(connection, index)).items())]
    if not (fixings := [message for message in messages if message.type == "fixing"]):
        raise InputError(f"{connection.prefix}fixings holds no fixing of {index}")
    if as_json:
        print(b"\n".join(to_json(fixing.row()) for fixing in fixings).decode())
        return
    sequels: dict[Any, list[str]] = {}
    for message in messages:
        sequels.setdefault(message.fields.get("date"), []).extend(_notes(message))
    figures = (fixing.fields for fixing in fixings)
    rows = ((f["date"], f["level"], f["rev"], f.get("restrikes"), ", ".join(sequels[f["date"]])) for f in figures)
    print_table(("Date", "Fixing", "Rev", "Restrikes", "Notes"), rows)


def _notes(message: Message) -> list[str]:
    fields = message.fields
    match message.type:
        case "fixing":
            restated = [f"restated: {fields['reason']}"] if "reason" in fields else []
            return [*fields["flags"], *(f"doubt {kind}" for kind in fields.get("doubts", ())), *restated]
        case "reverse_split":
            return [f"split ×{text_of(fields['factor'])}"]
        case "terminated":
            return [f"terminated ({fields['reason']})"]
    return []
