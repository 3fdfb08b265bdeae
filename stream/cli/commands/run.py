from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from stream.cli.connecting import Flags, with_kafka_flags
from stream.cli.options import DefinitionFiles, IndexGlobs, StateFile


def _option(metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@with_kafka_flags
def command(
    kafka: Flags,
    definitions: DefinitionFiles = None,
    index: IndexGlobs = None,
    state: StateFile = None,
    rebase: Annotated[
        bool | None, _option(None, "Let an index start at its base level on another day than its base date.")
    ] = None,
    clock: Annotated[
        str | None, _option("wall|event", "With event, only timestamps move time. [default: wall]")
    ] = None,
    grace_ms: Annotated[int | None, _option("N", "How long a mark waits for ticks. [default: 250]")] = None,
    max_future_s: Annotated[float | None, _option("N", "Reject a tick stamped further ahead. [default: 60]")] = None,
    max_late_s: Annotated[float | None, _option("N", "Drop a tick that comes later. [default: off]")] = None,
    shards: Annotated[int | None, _option("N", "Chosen at the first start; reshard changes it. [default: 1]")] = None,
    keyed: Annotated[
        bool | None, _option(None, "Read only the partitions where Kafka's default partitioner puts a shard's stocks.")
    ] = None,
    session_s: Annotated[float | None, _option("N", "Silence after which a copy is replaced. [default: 6]")] = None,
    snapshot_s: Annotated[float | None, _option("N", "Time between snapshots. [default: 5]")] = None,
    accept_gaps: Annotated[bool | None, _option(None, "Go on although input or journal has been lost.")] = None,
    http: Annotated[
        str | None,
        _option("HOST:PORT", "Status page, /metrics, /healthz and /readyz; or off. [default: 127.0.0.1:9464]"),
    ] = None,
    metrics_indices: Annotated[
        int | None, _option("N", "Indices with series of their own: the nearest to a barrier. [default: 100]")
    ] = None,
    log_format: Annotated[str | None, _option("text|json", "Of the log on standard error. [default: text]")] = None,
    mqtt: Annotated[str | None, _option("URL", "Mirror messages to mqtt://HOST:PORT or mqtts://HOST:PORT.")] = None,
    mqtt_root: Annotated[str | None, _option("TOPIC", "What MQTT topics begin with. [default: restrike]")] = None,
    mqtt_bridge: Annotated[bool | None, _option(None, "Also take ticks from the MQTT topics ROOT/in/#.")] = None,
    mqtt_username: Annotated[str | None, _option("NAME", "Who signs in to MQTT.")] = None,
    mqtt_password_file: Annotated[
        Path | None, _option("FILE", "Holds the MQTT password. Or set RESTRIKE_MQTT_PASSWORD.")
    ] = None,
    mqtt_tls_ca: Annotated[Path | None, _option("FILE", "The authority to trust, in place of the system's.")] = None,
    mqtt_tls_cert: Annotated[Path | None, _option("FILE", "A client certificate for MQTT.")] = None,
    mqtt_tls_key: Annotated[Path | None, _option("FILE", "That certificate's key.")] = None,
) -> None:
    """Run the live service: Kafka in, Kafka out.

    Start more copies to share the shards or stand by. Every option can also come from a variable, such as
    RESTRIKE_GRACE_MS, or from --config.
    """
    flags = locals() | kafka
    from stream.base.process import errors_logged, exit_on_signal, log_to_stderr

    exit_on_signal()
    from stream.serve.launch import launch
    from stream.settings import Settings, load

    settings = load(Settings, flags)
    log_to_stderr(settings.log_format)
    with errors_logged() if settings.log_format == "json" else nullcontext():
        launch(settings)
