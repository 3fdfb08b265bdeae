"""Reads format 2, which had an object for each leverage index where format 3 has a list for each field."""

import orjson

from engines.basics.stored import JsonObject

_FIELDS = ("before", "standing", "progress", "day", "since", "published", "correct_at", "missed")


def upgraded(state: JsonObject) -> JsonObject:
    for own in (method["state"] for method in state["methods"]):
        if indices := own.pop("indices", None):
            columns = {field: [index[field] for index in indices.values()] for field in _FIELDS}
            own["tables"] = [columns | {"absent": [], "ids": list(indices)}]
    return state | {"version": 3, "definitions": orjson.dumps(state["definitions"]).decode()}
