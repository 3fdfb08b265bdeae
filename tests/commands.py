"""Runs the `restrike` command in this process, which spares each test the imports."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from stream.cli import main

ROOT = Path(__file__).parents[1]
CRASH_DAY = ROOT / "replay_data" / "crash-day"


class Done(NamedTuple):
    out: str
    err: str

    @property
    def rows(self):
        return [json.loads(line, parse_float=Decimal) for line in self.out.splitlines()]


def restrike(*arguments, status=0):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with patch.object(sys, "argv", ["restrike", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
            code = 0
        except SystemExit as stop:
            code = stop.code
    assert code == status, err.getvalue()
    return Done(out.buffer.getvalue().decode(), err.getvalue())


def write(folder, **files):
    """Each name's last `_` stands for the dot. Returns the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / ".".join(name.rsplit("_", 1))).write_text(text.lstrip("\n"), "utf-8")
    return folder
