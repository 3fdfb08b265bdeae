"""The command line and output format of the peers that work on files."""

import argparse
from pathlib import Path

import orjson
from rules import Message


def parse_arguments(description: str | None) -> tuple[Path, Path]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="holds ticks.jsonl, closes.csv, rates.csv and fixings.csv")
    parser.add_argument("out", type=Path, help="the JSON Lines file to write")
    arguments = parser.parse_args()
    return arguments.folder, arguments.out


def json_lines(messages: list[Message]) -> bytes:
    return b"".join([orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE) for message in messages])
