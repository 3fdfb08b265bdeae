"""The docs' examples are run, and what they name must exist.

A `sh` or `python` block runs as it stands, in a fresh folder, after the blocks above it on its page. A `console` block
needs servers or files of the reader's own, so only its usage is checked. An `output` block has lines that the last
command printed.
"""

import re
import shlex
import subprocess

import pytest
from typer.main import get_command

from engines.catalog.definitions import parse_definitions
from stream.cli import make_app
from tests.commands import ROOT, restrike

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "replay_data" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
BLOCK = re.compile(r"(?:Save this as\s`([^`]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
COMMANDS = get_command(make_app()).commands
OTHER_PROGRAMS_FLAGS = {
    "--port",
    "--data",
    "--build",
    "--now",
    "--version",
    "--help",
    "--runs",
    "--scale",
    "--take-overs",
    *("--bootstrap-server", "--topic", "--partition", "--start-offset"),
}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_the_examples_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "replay_data").symlink_to(ROOT / "replay_data")
    for name, language, text in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).write_text(text)
        if language == "toml" and "[[index]]" in text:
            assert parse_definitions(text)
        elif language == "python" and not (name or text.startswith("def ")):
            exec(text, {})
        elif language == "sh":
            for line in text.splitlines():
                printed = run(line)
        elif language == "output":
            assert set(text.splitlines()) <= set((printed.out + printed.err).splitlines())
        elif language == "console":
            for words in (shlex.split(line[2:], comments=True) for line in text.splitlines() if line.startswith("$ ")):
                if words[0] == "restrike":
                    COMMANDS[words[1]].make_context(words[1], words[2:])


def run(line):
    words = shlex.split(line, comments=True)
    if words[0] == "restrike":
        return restrike(*words[1:])
    if words[0] == "make":
        subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)
    else:
        subprocess.run(line, shell=True, check=True)
    return None


@each_page
def test_every_flag_and_link_leads_somewhere(page):
    text = page.read_text()
    flags = {
        flag for command in COMMANDS.values() for each in command.params for flag in each.opts + each.secondary_opts
    }
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) - flags - OTHER_PROGRAMS_FLAGS == set()
    for label, target, anchor in re.findall(r"\[([^\]]*)\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        if label.startswith("`test_"):
            assert f"def {label.strip('`')}(" in path.read_text()


def test_every_command_and_page_is_in_the_readme():
    readme = (ROOT / "README.md").read_text()
    assert [name for name in COMMANDS if f"`{name}`" not in readme] == []
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"docs/{page.name}" not in readme] == []


def test_the_example_definitions_are_read():
    examples = sorted((ROOT / "docs" / "examples").glob("*.toml"))
    ids = {definition.id for path in examples for definition in parse_definitions(path.read_text())}
    assert ids <= {row["id"] for row in restrike("indices", *examples, "--json").rows}
    assert len(ids) >= len(examples) > 0
