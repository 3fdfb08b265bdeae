"""The requests that aiokafka lacks."""

from collections.abc import Callable
from typing import Any

from aiokafka.errors import IncompatibleBrokerVersion
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

Fields = tuple[tuple[str, Any], ...]

TOO_OLD = (NotImplementedError, IncompatibleBrokerVersion)  # what sending one raises if the broker lacks it too

_TEXT, _NUMBERS, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_ERROR, _NAME, _ID = ("error", Int16), ("name", _TEXT), (("high", Int64), ("low", Int64))
_TOPICS = ("topics", CompactArray(_NAME, ("partitions", _NUMBERS), _TAGS))


def _request(key: int, version: int, asked: Fields, answered: Fields) -> Callable[..., object]:
    """What makes a request from the values of its fields."""

    class Answer(Response):  # type: ignore[misc]
        API_KEY, API_VERSION, SCHEMA = key, version, Schema(("throttle_time_ms", Int32), *answered)

    class Question(RequestStruct):  # type: ignore[misc]
        API_KEY, API_VERSION, SCHEMA, RESPONSE_TYPE = key, version, Schema(*asked, _TAGS), Answer
        FLEXIBLE_VERSION = True

    class Call(Request[Question]):  # type: ignore[misc]
        API_KEY = key

        def __init__(self, *values: object) -> None:
            self._values = values

        def build(self, struct: Any) -> Any:
            return struct(*self._values, {})

    return Call


def _rows(name: str, *fields: tuple[str, Any]) -> tuple[str, Any]:
    return name, CompactArray(*fields, _TAGS)


_PARTITION = (_ERROR, ("number", Int32), ("leader", Int32), ("epoch", Int32))
_PARTITIONS = _rows("partitions", *_PARTITION, ("replicas", _NUMBERS), ("in_sync", _NUMBERS), ("offline", _NUMBERS))
# From Kafka 2.8 on. aiokafka stops at version 5, which has no ids.
metadata_with_ids = _request(
    3,
    10,
    (_rows("topics", *_ID, _NAME), ("creates", Boolean), ("of_cluster", Boolean), ("of_topics", Boolean)),
    (
        _rows("brokers", ("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        _rows("topics", _ERROR, _NAME, *_ID, ("internal", Boolean), _PARTITIONS, ("operations", Int32)),
    ),
)

# These two from Kafka 3.0 on.
_PRODUCER = (("id", Int64), ("epoch", Int32), ("sequence", Int32), ("time", Int64), ("coordinator_epoch", Int32))
_PRODUCERS = _rows("producers", *_PRODUCER, ("open_from", Int64))
describe_producers = _request(
    61,
    0,
    (_TOPICS,),
    (_rows("topics", _NAME, _rows("partitions", ("number", Int32), _ERROR, ("message", _TEXT), _PRODUCERS)),),
)
_TRANSACTION = (_ERROR, _NAME, ("state", _TEXT), ("timeout", Int32), ("began", Int64), ("id", Int64), ("epoch", Int16))
describe_transactions = _request(65, 0, (("names", CompactArray(_TEXT)),), (_rows("states", *_TRANSACTION, _TOPICS),))
