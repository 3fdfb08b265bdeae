"""A firm's own topics and producers: confluent-kafka with its serialisers, on real Kafka."""

import json

import orjson
from aiokafka.admin import NewTopic
from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.servers import wait_until
from tests.stream.live.harness import DEADLINE


class Firm:
    """The names of its topics begin with `prefix`, which is not the service's."""

    def __init__(self, rig):
        self.rig, self.prefix, self.config = rig, f"md-{rig.prefix}", rig.folder / "restrike.toml"
        self.flags = ["--config", self.config]
        self._producer = Producer({"bootstrap.servers": rig.brokers, "enable.idempotence": True, "log_level": 0})

    def configure(self, text):
        self.config.write_text(text.replace("PREFIX.", self.prefix))

    def create(self, topic, partitions=1, **settings):
        made = NewTopic(self.prefix + topic, partitions, 1, topic_configs=settings)
        create = lambda client: client.create_topics([made])  # noqa: E731
        wait_until(lambda: not self.rig.admin(create).topic_errors[0][1], DEADLINE, topic)

    def delete(self, topic):
        self.rig.admin(lambda client: client.delete_topics([self.prefix + topic]))

    def send(self, topic, value, *, key=None, serializer=None, key_serializer=None, **more):
        name = self.prefix + topic
        if serializer:
            value = serializer(value, SerializationContext(name, MessageField.VALUE))
        if key_serializer:
            key = key_serializer(key, SerializationContext(name, MessageField.KEY))
        self._producer.produce(name, value if isinstance(value, bytes | None) else orjson.dumps(value), key, **more)

    def flush(self):
        assert self._producer.flush(DEADLINE) == 0


def client_of(registry):
    return SchemaRegistryClient({"url": registry.url})


def avro_of(registry, schema):
    return AvroSerializer(client_of(registry), json.dumps(schema))


def record_of(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}
