"""A time counts only if the work was right."""

import json
from collections.abc import Iterable
from decimal import Decimal

_FIELDS = ("index", "ts", "type", "level", "price", "carry", "restrikes")


def essence(lines: Iterable[bytes]) -> tuple[int, list[tuple[object, ...]]]:
    """How many messages there are, and the figures of all but the levels."""
    count, others = 0, []
    for line in lines:
        count += 1
        if b'"type":"level"' not in line:
            message = json.loads(line, parse_float=Decimal)
            others.append(tuple(message.get(field) for field in _FIELDS))
    return count, sorted(others, key=lambda figures: figures[:3])


def require_same(name: str, theirs: Iterable[bytes], ours: tuple[int, list[tuple[object, ...]]]) -> None:
    if not any(figures[2] == "restrike_end" for figures in ours[1]):
        raise SystemExit("the market has no restrike, so agreeing on it would prove little")
    if (found := essence(theirs)) != ours:
        raise SystemExit(f"{name} disagrees: {found[0]:,} messages against {ours[0]:,}, {set(found[1]) ^ set(ours[1])}")
