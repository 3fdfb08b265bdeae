from stream.cli.table_command import table_command

command = table_command(
    "selection",
    summary="Show a selection day's scores and ranks, and why each stock or bond is in or out.",
    at_help="The selection day.",
)
