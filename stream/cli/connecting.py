"""The flags of every command that talks to Kafka. Light to import, since the help needs it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stream.cli.grouping import Command, flag, with_group

Flags = dict[str, Any]

_FLAGS: dict[str, tuple[type, str | None, str]] = {
    "brokers": (str, "HOST:PORT", "The cluster; several with commas between. [default: 127.0.0.1:9092]"),
    "prefix": (str, "TEXT", "What the names of all topics begin with. [default: restrike.]"),
    "config": (Path, "FILE", "Settings in TOML. Flags override RESTRIKE_* variables, and those the file."),
    "partitions": (int, "N", "For the topics of ticks and messages, if they are missing. [default: 3]"),
    "replicas": (int, "N", "For topics that are missing. [default: 3, or the cluster's on fewer nodes]"),
    "tls": (bool, None, "Encrypt, and verify the brokers' certificates."),
    "tls_ca": (Path, "FILE", "The authority to trust, in place of the system's. Implies --tls."),
    "tls_cert": (Path, "FILE", "A client certificate. Implies --tls."),
    "tls_key": (Path, "FILE", "The client certificate's key."),
    "sasl_mechanism": (str, "NAME", "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER."),
    "sasl_username": (str, "NAME", "Who signs in."),
    "sasl_password_file": (Path, "FILE", "Holds the password. Or set RESTRIKE_SASL_PASSWORD."),
    "sasl_token_file": (Path, "FILE", "Holds the token for OAUTHBEARER, and is read again for each connection."),
    "sasl_token_url": (
        str,
        "URL",
        "Gives tokens for OAUTHBEARER. The user and password are the client's id and secret.",
    ),
    "sasl_scope": (str, "TEXT", "The scope to ask that address for."),
    "compression": (str, "NAME", "Of ticks and messages: none, gzip, snappy, lz4 or zstd. [default: none]"),
}


def with_kafka_flags(command: Command) -> Command:
    """Replace a command's parameter `kafka: Flags` with these flags. `settings.load` takes what it receives."""
    flags = [flag(name, kind | None, metavar=metavar, help=text) for name, (kind, metavar, text) in _FLAGS.items()]
    return with_group(command, "kafka", flags, dict)


@contextmanager
def input_paths(paths: list[Path] | None, kafka: Flags) -> Iterator[list[Path]]:
    """Those given, or else a recording of the service that lasts as long as the block."""
    if paths:
        yield paths
        return
    from stream.recording.recorder import recorded
    from stream.settings import Connection, load

    with recorded(load(Connection, kafka)) as folder:
        yield [folder]
