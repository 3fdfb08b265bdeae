"""Brings a snapshot of an older format up to today's.

Each module reads one format as JSON and writes the next as JSON. None uses the classes that hold a method's state,
so those are free to change.
"""

from engines.basics.stored import JsonObject


def upgraded(state: JsonObject) -> JsonObject:
    if state["version"] >= 4:
        return state
    from engines.calculator.upgrade import format_1, format_2, format_3

    for reader in (format_1, format_2, format_3)[state["version"] - 1 :]:
        state = reader.upgraded(state)
    return state
