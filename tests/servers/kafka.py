"""Apache Kafka, run by `deploy/kafka`."""

import contextlib
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from tests.servers.certificates import Certificates
from tests.servers.process import Server
from tests.servers.system import free_port, require

SCRIPT = Path(__file__).parents[2] / "deploy" / "kafka"


class Kafka(Server):
    """One node. `settings` are broker properties, and `options` further arguments of `deploy/kafka`."""

    ready_line = "Kafka Server started"

    def __init__(
        self, folder: Path | None = None, *, settings: Mapping[str, object] | None = None, options: Sequence[str] = ()
    ) -> None:
        require("java", "apt-get install default-jre-headless")
        require("mvn", "apt-get install maven")
        super().__init__(folder)
        self.settings = dict(settings or {})
        self.options = list(options)

    def command(self) -> list[str | Path]:
        settings = [f"--set={key}={value}" for key, value in self.settings.items()]
        return [sys.executable, SCRIPT, f"--port={self.port}", "--data", self.folder / "data", *settings, *self.options]


class SecuredKafka(Kafka):
    """One node with TLS at `tls_address`, and TLS with PLAIN, SCRAM and unsigned tokens at `sasl_address`.

    `address` stays open to all, for a test's own producers and consumers.
    """

    username = "calculator"
    password = "throw-away-kafka-password"
    mechanisms = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")  # those with a password

    def __init__(self, folder: Path | None = None, *, settings: Mapping[str, object] | None = None) -> None:
        super().__init__(folder)
        self.certificates = Certificates(self.folder / "tls")
        self.ca = self.certificates.ca
        keystore = self.folder / "tls" / "keystore.pem"
        keystore.write_text(self.certificates.key.read_text() + self.certificates.certificate.read_text())
        tls_port, sasl_port = free_port(), free_port()
        self.tls_address, self.sasl_address = f"{self.host}:{tls_port}", f"{self.host}:{sasl_port}"
        self.options = [
            f"--listener=SSL={tls_port}",
            f"--listener=SASL_SSL={sasl_port}",
            f"--scram-user={self.username}={self.password}",
        ]
        security = "org.apache.kafka.common.security"
        plain = f'{security}.plain.PlainLoginModule required user_{self.username}="{self.password}";'
        scram = f"{security}.scram.ScramLoginModule required;"
        oauth = f"{security}.oauthbearer.OAuthBearerLoginModule"
        self.settings = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "sasl.enabled.mechanisms": ",".join((*self.mechanisms, "OAUTHBEARER")),
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": f"{oauth} required unsecuredLoginStringClaim_sub=b;",
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,  # so a token's end counts
            **(settings or {}),
        }


class KafkaCluster:
    """Three nodes, with three replicas of everything. Kafka's node `n` is `nodes[n - 1]`."""

    def __init__(self, folder: Path | None = None, *, settings: Mapping[str, object] | None = None) -> None:
        controllers = ",".join(str(free_port()) for _ in range(3))
        self.nodes = [
            Kafka(
                folder / f"node-{n}" if folder else None,
                settings=settings,
                options=[f"--node={n}", f"--controllers={controllers}"],
            )
            for n in (1, 2, 3)
        ]
        self.address = ",".join(node.address for node in self.nodes)
        self._exits = contextlib.ExitStack()

    def start(self) -> Self:
        """Start the nodes that are not running. None is ready before a majority is up."""
        for node in self.nodes:
            node.start(wait=False)
        for node in self.nodes:
            node.wait_ready()
        return self

    def kill(self) -> None:
        for node in self.nodes:
            node.kill()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as exits:
            for node in self.nodes:
                exits.push(node)
            self.start()
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._exits.__exit__(*error)
