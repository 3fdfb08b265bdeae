"""The manual's examples are run, and its tables are held to the code.

A `sh` or `python` block runs as it stands, in a fresh folder, after the blocks above it on its page. An `output` block
has lines that the last command printed. A `console` block needs servers, so its page has a test in `tests/stream`.
"""

import re
import shlex
import subprocess
import sys
from datetime import time
from decimal import Decimal

import pytest

from engines.catalog.definitions import parse_definitions
from engines.catalog.methods import METHODS, terms_of
from engines.model.messages import DOUBTS, MESSAGE_TYPES
from engines.model.rows import DATED_TYPES
from stream.kafka.topics import OWN
from stream.monitor.conditions import CONDITIONS
from stream.settings import Settings, load
from stream.settings.sources import TopicSource
from tests import command_page
from tests.command_page import COMMANDS
from tests.commands import ROOT, restrike
from tests.manual import BLOCK, PAGES, console_commands, names_in, save_files, tables, text_of

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_the_examples_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_files(page.read_text(), tmp_path)
    for name, language, text in BLOCK.findall(page.read_text()):
        if language == "toml" and re.search(r"\[\[index\]\]|\[family\]", text):
            assert parse_definitions(text)
        elif language == "toml":
            (config := tmp_path / "config.toml").write_text(text)
            assert load(Settings, {"config": config}, {"RESTRIKE_SASL_PASSWORD": "secret"})
        elif language == "python" and not name:
            exec(text, {})
        elif language == "sh":
            for line in text.splitlines():
                printed = run(line)
        elif language == "output":
            assert set(text.splitlines()) <= set((printed.out + printed.err).splitlines())


def run(line):
    match words := shlex.split(line, comments=True):
        case ["restrike", *arguments]:
            return restrike(*arguments)
        case ["make", *_]:  # it would run the tests, or set up the checkout
            subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)
        case ["python", *arguments]:
            subprocess.run([sys.executable, *arguments], check=True)
        case ["pytest", *_]:
            subprocess.run([sys.executable, "-m", *words], cwd=ROOT, check=True)
        case _:
            subprocess.run(line, shell=True, check=True)
    return None


def test_each_page_that_needs_servers_has_a_test_of_its_own():
    tests = "".join(path.read_text() for path in ROOT.glob("tests/stream/**/test_*.py"))
    needy = [page.name for page in PAGES if console_commands(page.read_text())]
    assert needy
    assert [name for name in needy if f'text_of("{name}")' not in tests] == []


@each_page
def test_every_flag_and_link_leads_somewhere(page):
    text = page.read_text()
    flags = {flag for each in COMMANDS.values() for one in each.params for flag in one.opts + one.secondary_opts}
    flags |= {word for words in console_commands(text) if words[0] != "restrike" for word in words}
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) - flags <= {"--help", "--scale"}
    for label, target, anchor in re.findall(r"\[([^\]]*)\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        if label.startswith("`test_"):
            assert f"def {label.strip('`')}(" in path.read_text()


def test_every_page_is_in_the_readme():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


def test_the_page_of_commands_is_up_to_date():
    assert command_page.PAGE.read_text() == command_page.page(), "run make docs"


def test_the_help_gives_each_setting_s_default():
    said = {flag.name: re.search(r"\[default: ([^],]*)", flag.help) for flag in COMMANDS["run"].params}
    fields = Settings.model_fields.items()
    defaults = {name: str(field.default) for name, field in fields if field.default not in (None, False, ())}
    assert {name: said[name][1] for name in defaults} == defaults


@pytest.mark.parametrize("method", METHODS)
def test_the_tables_of_keys_have_each_key_with_its_default(method):
    documented = {}
    for header, *rows in (
        table for page in ("definitions", "baskets", "bonds") for table in tables(text_of(f"{page}.md"))
    ):
        if column := next((n for n, heading in enumerate(header) if heading in ("Default", f"`{method}`")), 0):
            for row in (row for row in rows if row[column] or header[column] == "Default"):
                keys, values = names_in(row[0]), row[column].replace("`", "").split(", ")
                documented |= zip(keys, values * len(keys), strict=False)
    fields = terms_of(method).model_fields
    assert documented.keys() == fields.keys()
    defaults = {key: spelled(field) for key, field in fields.items() if field.default not in (None, frozenset())}
    assert {key: documented[key] for key in defaults} == defaults


def spelled(field):
    match field.default:
        case _ if field.is_required():
            return "required"
        case tuple(items):
            return "all" if len(items) == 12 else str(list(items)).replace(" ", "")
        case time() as clock:
            return f"{clock:%H:%M}"
        case bool() | Decimal():
            return str(field.default).lower()
    return str(field.default)


@pytest.mark.parametrize(
    ("page", "heading", "names"),
    [
        ("late-data.md", "Doubt", DOUBTS),
        ("monitoring.md", "Condition", CONDITIONS),
        ("messages.md", "`type`, in their order at one instant", MESSAGE_TYPES),
        ("service.md", "After the prefix", OWN),
        ("service.md", "Key", TopicSource.model_fields.keys() - {"registry_password"}),
    ],
)
def test_a_table_names_all_that_there_are(page, heading, names):
    (rows,) = (rows for header, *rows in tables(text_of(page)) if header[0] == heading)
    assert sorted(name for row in rows for name in names_in(row[0])) == sorted(names)


def test_every_type_of_event_is_described():
    assert DATED_TYPES.keys() <= set(names_in(BLOCK.sub("", text_of("events.md") + text_of("bonds.md"))))


def test_the_example_definitions_are_read():
    examples = sorted((ROOT / "docs" / "examples").glob("*.toml"))
    ids = {definition.id for path in examples for definition in parse_definitions(path.read_text())}
    assert ids <= {row["id"] for row in restrike("indices", *examples, "--json").rows}
    assert len(ids) >= len(examples) > 0
