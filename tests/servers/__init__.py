"""Real servers for tests, on loopback and free ports.

Each takes an optional folder for its data and `server.log`, and runs inside a `with` block:

    with Kafka(tmp_path) as kafka:
        kafka.kill()
        kafka.start()  # the same address and data
"""

from tests.servers.certificates import Certificates
from tests.servers.kafka import Kafka, KafkaCluster, SecuredKafka
from tests.servers.mosquitto import Mosquitto
from tests.servers.process import Process, Server
from tests.servers.prometheus import Prometheus
from tests.servers.registry import Registry
from tests.servers.system import HOST, free_port, require, wait_until

__all__ = [
    "HOST",
    "Certificates",
    "Kafka",
    "KafkaCluster",
    "Mosquitto",
    "Process",
    "Prometheus",
    "Registry",
    "SecuredKafka",
    "Server",
    "free_port",
    "require",
    "wait_until",
]
