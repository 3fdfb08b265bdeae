from enum import StrEnum
from typing import Annotated

import typer


class Subject(StrEnum):
    event = "event"
    message = "message"


def command(of: Annotated[Subject, typer.Argument(metavar="event|message", show_default=False)]) -> None:
    """Print the JSON Schema of an event, which is input, or of a message, which is output."""
    import json

    from stream.audit.schemas import event_schema, message_schema

    typer.echo(json.dumps(event_schema() if of is Subject.event else message_schema(), indent=2))
