"""Writes docs/commands.md from the command line's own help. `make docs` runs it."""

from collections import Counter
from pathlib import Path

from typer.main import get_command

from stream.cli import make_app
from stream.cli.connecting import with_kafka_flags
from stream.cli.reading import with_read_options

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"
COMMANDS = get_command(make_app()).commands
INTRODUCTION = """# Commands

This page is generated from `restrike COMMAND --help`. A command exits with 0 when it is done, 1 when it has failed or
found differences, and 2 for bad input or usage. Notices and errors go to standard error.
"""
GROUPS = {"Reading files": with_read_options, "Kafka": with_kafka_flags}


def page():
    groups = {title: _group(with_flags) for title, with_flags in GROUPS.items()}
    grouped = {row for rows in groups.values() for row in rows}
    counts = Counter(_row(flag) for command in COMMANDS.values() for flag in _flags(command))
    shared = [row for row, count in counts.items() if count > 1 and row not in grouped]
    parts = [INTRODUCTION]
    for name, command in COMMANDS.items():
        rows = {_row(flag): flag for flag in _flags(command)}
        arguments = [each.metavar or each.name.upper() for each in command.params if each not in rows.values()]
        arguments += [
            _usage(flag) if flag.required else f"[{_usage(flag)}]" for row, flag in rows.items() if row in shared
        ]
        summary = " ".join(command.help.partition("\n\n")[0].split())
        if titles := [title for title, group in groups.items() if group[0] in rows]:
            links = (f"[{title}](#{title.lower().replace(' ', '-')})" for title in titles)
            summary += f" More flags: {', '.join(links)}."
        parts += [f"## {name}\n\n    {' '.join(('restrike', name, *arguments))}\n\n{summary}\n"]
        parts += _table(row for row in rows if counts[row] == 1)
    for title, rows in ({"Shared flags": shared} | groups).items():
        parts += [f"## {title}\n", *_table(rows)]
    return "\n".join(parts)


def _group(with_flags):
    names = with_flags(lambda: None).__signature__.parameters
    return [_row(flag) for flag in _flags(COMMANDS["feed"]) if flag.name in names]


def _flags(command):
    return [each for each in command.params if each.opts[0].startswith("-")]


def _usage(flag):
    return " ".join(filter(None, ("/".join(flag.opts + flag.secondary_opts), flag.metavar)))


def _row(flag):
    default = f" [default: {flag.default}]" if flag.default and not flag.is_flag else ""
    cells = (text.replace("|", r"\|") for text in (f"`{_usage(flag)}`", flag.help + default))
    return "| {} | {} |".format(*cells)


def _table(rows):
    rows = list(rows)
    return ["\n".join(("| Flag | Meaning |", "|---|---|", *rows, ""))] if rows else []


if __name__ == "__main__":
    PAGE.write_text(page())
