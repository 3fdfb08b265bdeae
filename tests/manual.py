"""The pages of the manual, and their blocks of code."""

import re
import shlex

from tests.commands import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "replay_data/README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:Save this as\s`([^`]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def text_of(name):
    return (ROOT / "docs" / name).read_text()


def save_files(text, folder):
    """Those that the reader is told to save, beside the data of a checkout."""
    (folder / "replay_data").symlink_to(ROOT / "replay_data")
    for name, _, content in BLOCK.findall(text):
        if name:
            (folder / name).write_text(content)


def console_commands(text):
    """The words of each command in its `console` blocks."""
    lines = (line for _, kind, block in BLOCK.findall(text) if kind == "console" for line in block.splitlines())
    return [shlex.split(line[2:]) for line in lines if line.startswith("$ ")]


def tables(text):
    """Each as its rows, the header first. A row is a list of cells."""
    found = re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE)
    rows = ([[cell.strip() for cell in line.split("|")[1:-1]] for line in each.splitlines()] for each in found)
    return [[header, *body] for header, _, *body in rows]


def names_in(cell):
    return re.findall(r"`([^`]+)`", cell)
