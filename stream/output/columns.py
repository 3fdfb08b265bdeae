"""Messages as the rows of one table."""

from typing import Any

from engines.model.messages import Message, to_json

COLUMNS = (
    *("type", "index", "ts", "seq", "level", "status", "price"),
    *("date", "n", "reference", "until", "carry", "symbol", "close", "rate", "days", "restrikes", "flags"),
    *("split_due", "rev", "factor", "reason", "effective", "symbols", "weights", "details"),
    *("at", "doubts"),  # new columns go last, so that none moves
)


def table_row(message: Message) -> dict[str, Any]:
    """Fields that have no column go into `details`, as a JSON object."""
    row = message.row()
    details = {key: row.pop(key) for key in list(row) if key not in COLUMNS}
    return row | {"details": to_json(details).decode()} if details else row
