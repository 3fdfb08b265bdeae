"""Which indices an input serves, and what the others lack."""

from collections.abc import Iterable

from engines.calculator import Calculator
from engines.catalog.definitions import Definitions
from stream.files import Inputs

_MOST_NAMES, _MOST_REASONS = 3, 20


def readiness(definitions: Definitions, inputs: Inputs) -> list[tuple[str, str | None]]:
    """Each index with what it lacks, or None. The calculator itself decides, on the dated data."""
    calculator = Calculator(definitions, wait=True)
    for event in inputs.events:
        calculator.add(event)
    for _ in calculator.advance(
        calculator.plan_end(inputs.last_ticks, last_arrivals=inputs.last_arrivals, clock=inputs.clock)
    ):
        pass
    return sorted((s.index, s.reason if s.phase in ("idle", "waiting") else None) for s in calculator.statuses())


def by_reason(reasons: Iterable[tuple[str, str]]) -> list[str]:
    """One line for all the indices that share a reason."""
    groups: dict[str, list[str]] = {}
    for index, reason in reasons:
        groups.setdefault(reason, []).append(index)
    lines = [f"{named(indices)}: {reason}" for reason, indices in groups.items()]
    return (
        lines if len(lines) <= _MOST_REASONS else [*lines[:_MOST_REASONS], f"and {len(lines) - _MOST_REASONS:,} more"]
    )


def named(indices: list[str]) -> str:
    more = len(indices) - _MOST_NAMES
    return ", ".join(indices) if more <= 1 else f"{', '.join(indices[:_MOST_NAMES])} and {more:,} more"
