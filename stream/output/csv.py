"""Messages as CSV."""

from decimal import Decimal

from engines.model.messages import Message, to_json
from stream.codec.encode import LineFormat
from stream.output.columns import COLUMNS, table_row

HEADER = f"{','.join(COLUMNS)}\n".encode()


def cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, list | dict):
        value = to_json(value).decode()
    if not isinstance(value, str):
        return str(value)
    if value.startswith(("=", "+", "-", "@", "'")):
        value = f"'{value}"  # or a spreadsheet would take it for a formula
    return '"{}"'.format(value.replace('"', '""')) if any(mark in value for mark in '",;\t\r\n') else value


def _line(message: Message) -> bytes:
    row = table_row(message)
    row |= {column: " ".join(row.get(column, ())) for column in ("flags", "doubts")}
    return f"{','.join(cell(row.get(column)) for column in COLUMNS)}\n".encode()


CSV = LineFormat(
    line=_line,
    head=lambda index: f"level,{cell(index)},".encode(),
    before_seq=b"Z,",
    before_level=b",",
    status=b",%b",
    before_price=b",",
    no_price=b",",
    end=b"," * (len(COLUMNS) - COLUMNS.index("price") - 1) + b"\n",
)
