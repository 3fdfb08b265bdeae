"""Writes the page: one file with its styles, scripts and data inside."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template

from engines.basics.errors import InputError
from stream.base.errors import Failure
from stream.output.writers import Write, whole_file
from stream.playback.replay import Replay
from stream.report.collector import ReportCollector
from stream.report.content import content

_SCRIPTS = ("format.js", "axis.js", "chart.js", "table.js", "report.js")


@contextmanager
def report_writer(path: Path, replay: Replay) -> Iterator[Write]:
    """Takes each output of the replay, and writes the page if the block ends well."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name of a report ends in .html")
    plotly = _plotly_js()
    with whole_file(path) as file:
        collector = ReportCollector(replay)
        yield collector.add
        collector.finish()
        page = Template(_static("page.html")).substitute(
            style=_static("page.css"),
            # With no "<" in it, no text of a user's can end the script that holds it.
            content=json.dumps(content(collector), separators=(",", ":")).replace("<", "\\u003c"),
            plotly=plotly,
            scripts="\n".join(map(_static, _SCRIPTS)),
        )
        file.write(page.encode())


def _static(name: str) -> str:
    return (files(__package__) / "static" / name).read_text("utf-8")


def _plotly_js() -> str:
    """Read from its package, which is slow to import."""
    spec = find_spec("plotly")
    if not spec or not spec.origin or not (path := Path(spec.origin).parent / "package_data/plotly.min.js").is_file():
        raise Failure("a report needs plotly.js; install the plotly package")
    return path.read_text("utf-8")
