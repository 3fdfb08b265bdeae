from stream.cli.table_command import table_command

command = table_command(
    "holdings",
    summary="Show what a basket or bond index holds after a day's fixing, with the weights.",
    at_help="The Business Day.",
)
