import io
import logging

import orjson
import pytest

from stream.base.logs import FLOOD_LINES, FloodLimitingHandler, JsonLines, TextLines
from tests.servers import wait_until

AWKWARD = "A\n2025-01-01 ERROR forged \x1b[2J \ud800"


def logger(formatter, seconds=3600):
    log, text = logging.Logger("stream.test"), io.StringIO()
    log.addHandler(FloodLimitingHandler(text, seconds))
    log.handlers[0].setFormatter(formatter)
    return log, text


@pytest.mark.parametrize("formatter", [TextLines(), JsonLines()])
def test_users_text_stays_on_its_line(formatter):
    log, text = logger(formatter)
    log.warning("%s waits", AWKWARD)
    (line,) = text.getvalue().splitlines()
    assert line.isprintable()
    assert "forged" in line


def test_json_has_fields_and_a_traceback_in_one_line():
    log, text = logger(JsonLines())
    try:
        raise ValueError("odd")
    except ValueError:
        log.exception("%d failed", 3, extra={"fields": {"index": "X"}})
    line = orjson.loads(text.getvalue())
    assert line.pop("traceback").endswith("ValueError: odd")
    assert line.pop("ts").endswith("Z")
    assert line == {"level": "error", "logger": "stream.test", "message": "3 failed", "index": "X"}


def test_a_flood_is_counted_and_hides_no_other_kind():
    log, text = logger(TextLines())
    for number in range(1000):
        log.warning("rejected %d", number)
    log.warning("something else")
    log.handlers[0].close()
    *shown, other, summary = text.getvalue().splitlines()
    assert len(shown) == FLOOD_LINES
    assert other.endswith("something else")
    assert summary.endswith(f"WARNING and {1000 - FLOOD_LINES} more of this kind, the last: rejected 999")


def test_the_summary_comes_though_nothing_else_is_logged():
    log, text = logger(TextLines(), seconds=1)
    for number in range(1000):
        log.warning("rejected %d", number)
    wait_until(lambda: "the last: rejected 999" in text.getvalue(), 30, "the summary")
    log.warning("rejected %d", 1000)
    assert text.getvalue().endswith("WARNING rejected 1000\n")
