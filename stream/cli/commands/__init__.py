"""One module per command, each with a callable named `command`."""
