"""Settings, from flags, RESTRIKE_* variables and a config file, in that order."""

import os
import re
import ssl
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar, get_args, get_origin
from urllib.parse import unquote, urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    model_validator,
)

from engines.basics.errors import InputError, describe
from stream.settings.sources import TopicSource

DEFAULT_HTTP = "127.0.0.1:9464"
_MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    host: str
    port: int


def parse_address(text: str) -> Address:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*)):(\d{1,5})", text.strip(), re.ASCII)
    if not match or int(match[3]) > 65_535:
        raise ValueError("should be HOST:PORT")
    return Address(match[1] or match[2], int(match[3]))


def _brokers(value: object) -> object:
    addresses = value.split(",") if isinstance(value, str) else value
    if not isinstance(addresses, list) or not addresses or not all(all(parse_address(str(a))) for a in addresses):
        raise ValueError("should be HOST:PORT, or several with commas between")
    return ",".join(str(address).strip() for address in addresses)


def _http(text: str) -> str:
    if text != "off":
        parse_address(text)
    return text


def _prefix(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{0,200}", text):
        raise ValueError("a topic's name can hold only letters, digits, '.', '_' and '-', and 200 of them")
    return text


class Connection(BaseModel):
    """How to reach a cluster, and which topics on it are ours."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    brokers: Annotated[str, BeforeValidator(_brokers)] = "127.0.0.1:9092"
    prefix: Annotated[str, AfterValidator(_prefix)] = "restrike."
    partitions: Annotated[int, Field(ge=1, le=10_000)] = 3
    replicas: Annotated[int, Field(ge=1, le=100)] | None = None
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    sasl_password_file: Path | None = None
    sasl_token_file: Path | None = None
    sasl_token_url: str | None = None
    sasl_scope: str | None = None
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "none"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.sasl_username and not self.sasl_mechanism:
            raise ValueError("sasl_username needs sasl_mechanism")
        has_tokens = [self.sasl_token_file, self.sasl_token_url].count(None) < 2
        if has_tokens != (self.sasl_mechanism == "OAUTHBEARER") or (self.sasl_token_file and self.sasl_token_url):
            raise ValueError("OAUTHBEARER, and no other sasl_mechanism, needs sasl_token_file or else sasl_token_url")
        if self.sasl_token_url and not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", self.sasl_token_url):
            raise ValueError("sasl_token_url should be an https:// address, with no user or password in it")
        if self.sasl_mechanism and not self.sasl_token_file and not (self.sasl_username and self.sasl_password):
            raise ValueError("SASL needs sasl_username, and RESTRIKE_SASL_PASSWORD or sasl_password_file")
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert")
        return self

    def client_options(self) -> dict[str, Any]:
        """For aiokafka. `stream.kafka.tokens` completes them."""
        encrypted = self.tls or self.tls_ca is not None or self.tls_cert is not None
        protocol = "SSL" if encrypted else "PLAINTEXT"
        return {
            "client_id": "restrike",
            "security_protocol": f"SASL_{protocol}" if self.sasl_mechanism else protocol,
            "ssl_context": tls_context(self.tls_ca, self.tls_cert, self.tls_key) if encrypted else None,
            "sasl_mechanism": self.sasl_mechanism or "PLAIN",
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password and self.sasl_password.get_secret_value(),
        }


@dataclass(frozen=True)
class MqttBroker:
    host: str
    port: int
    tls: bool
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_mqtt_url(url: object) -> MqttBroker:
    """Its error never shows the text, which may hold a password."""
    try:
        parts = urlsplit(url if isinstance(url, str) else "")
        has_extras = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme in _MQTT_PORTS and parts.hostname and not has_extras:
            username, password = (unquote(text) if text else None for text in (parts.username, parts.password))
            host = parts.hostname.encode("idna").decode()
            return MqttBroker(
                host, parts.port or _MQTT_PORTS[parts.scheme], parts.scheme == "mqtts", username, password
            )
    except ValueError:
        pass
    raise ValueError("mqtt should be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")


def parse_mqtt_root(text: str) -> str:
    is_reserved = text.startswith("$") or set(text) & set("+#")
    if not text.isprintable() or not all(text.split("/")) or is_reserved:
        raise ValueError("should be a topic with no +, #, leading $ or empty level")
    return text


class Mqtt(BaseModel):
    """How to reach an MQTT broker, if there is one."""

    mqtt: Annotated[str | None, Field(repr=False)] = None  # it may hold a password
    mqtt_root: Annotated[str, Field(max_length=200), AfterValidator(parse_mqtt_root)] = "restrike"
    mqtt_bridge: bool = False
    mqtt_username: str | None = None
    mqtt_password: SecretStr | None = None
    mqtt_password_file: Path | None = None
    mqtt_tls_ca: Path | None = None
    mqtt_tls_cert: Path | None = None
    mqtt_tls_key: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _readable_url(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Not the field's own check, whose error would show the value."""
        if values.get("mqtt") is not None:
            parse_mqtt_url(values["mqtt"])
        return values

    @model_validator(mode="after")
    def _complete_mqtt(self) -> Self:
        if self.mqtt is None:
            if self.mqtt_bridge:
                raise ValueError("mqtt_bridge needs mqtt")
            return self
        broker = self.mqtt_broker()
        if broker.password and not broker.username:
            raise ValueError("an MQTT password needs mqtt_username")
        if (self.mqtt_tls_ca or self.mqtt_tls_cert) and not broker.tls:
            raise ValueError("mqtt_tls_ca and mqtt_tls_cert need an mqtts:// URL")
        if self.mqtt_tls_key and not self.mqtt_tls_cert:
            raise ValueError("mqtt_tls_key needs mqtt_tls_cert")
        return self

    def mqtt_broker(self) -> MqttBroker:
        broker = parse_mqtt_url(self.mqtt)
        password = self.mqtt_password.get_secret_value() if self.mqtt_password else broker.password
        return replace(broker, username=self.mqtt_username or broker.username, password=password)

    def mqtt_tls(self) -> ssl.SSLContext | None:
        return tls_context(self.mqtt_tls_ca, self.mqtt_tls_cert, self.mqtt_tls_key) if self.mqtt_broker().tls else None


class Sourced(Connection):
    """With the topics that are read beside our own."""

    source: tuple[TopicSource, ...] = ()


class Settings(Mqtt, Sourced):
    """Of `restrike run`."""

    definitions: tuple[Path, ...] = ()
    index: tuple[str, ...] = ()
    state: Path | None = None
    rebase: bool = False
    clock: Literal["wall", "event"] = "wall"
    grace_ms: Annotated[int, Field(ge=0, le=3_600_000)] = 250
    max_future_s: Annotated[float, Field(ge=0, le=10**9)] = 60
    max_late_s: Annotated[float, Field(ge=0, le=10**9)] | None = None
    shards: Annotated[int, Field(ge=1, le=10_000)] | None = None  # None: as chosen before, else 1
    keyed: bool = False
    session_s: Annotated[float, Field(ge=0.5, le=300)] = 6
    snapshot_s: Annotated[float, Field(ge=0, le=600)] = 5
    accept_gaps: bool = False
    http: Annotated[str, AfterValidator(_http)] = DEFAULT_HTTP
    metrics_indices: Annotated[int, Field(ge=0, le=100_000)] = 100
    log_format: Literal["text", "json"] = "text"


S = TypeVar("S", bound=Connection)


def load(kind: type[S], flags: Mapping[str, object], environment: Mapping[str, str] = os.environ) -> S:
    """`flags` may name a `config` file. One that is None was not given, and one that `kind` lacks is ignored."""
    config = flags.get("config") or environment.get("RESTRIKE_CONFIG")
    given = {name: value for name, value in flags.items() if value not in (None, (), [])}
    values: dict[str, object] = {}
    for layer in (
        _from_file(kind, Path(str(config)), environment) if config else {},
        _from_environment(environment),
        given,
    ):
        values |= _with_secrets({name: value for name, value in layer.items() if name in kind.model_fields})
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise InputError(describe(error)) from None


def tls_context(ca: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    """It verifies the server's certificate and name, against `ca` or else the system's authorities."""
    place = ca
    try:
        context = ssl.create_default_context(cafile=ca)
        if place := certificate:
            context.load_cert_chain(place, key, password="")  # or OpenSSL asks at the terminal
    except OSError as error:
        raise InputError(f"{place}: cannot be used for TLS: {error.strerror}") from None
    return context


def _from_file(kind: type[Connection], path: Path, environment: Mapping[str, str]) -> dict[str, object]:
    try:
        values = tomllib.loads(_read(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    values = {key.replace("-", "_"): value for key, value in values.items()}
    for name, value in values.items():
        if name not in Settings.model_fields:
            raise InputError(f"{path}: unknown key {name}")
        if _holds(name, SecretStr):
            raise InputError(f"{path}: {name} does not belong here; use {name}_file or RESTRIKE_{name.upper()}")
        items = value if isinstance(value, list) else [value]
        if _holds(name, Path):
            items = [path.parent / item if isinstance(item, str) else item for item in items]
        if name == "source":  # read only by those who need them, since a password may be in a file
            value = items = _sources(path, items, environment) if "source" in kind.model_fields else []
        values[name] = items if isinstance(value, list) or _is_list(name) else items[0]
    return values


def _sources(path: Path, tables: list[Any], environment: Mapping[str, str]) -> list[TopicSource]:
    sources: list[TopicSource] = []
    for number, table in enumerate(tables, 1):
        place = f"{path}: source {number}"
        if not isinstance(table, dict):
            raise InputError(f"{place}: should be a table under [[source]]")
        if "registry_password" in table:
            raise InputError(
                f"{place}: use registry_password_file or RESTRIKE_REGISTRY_PASSWORD, not registry_password"
            )
        table |= {key: path.parent / str(table[key]) for key in table if key.endswith(("_file", "_ca"))}
        if "registry_username" in table and "registry_password_file" not in table:
            table["registry_password"] = environment.get("RESTRIKE_REGISTRY_PASSWORD")
        try:
            sources.append(source := TopicSource.model_validate(_with_secrets(table)))
        except ValidationError as error:
            raise InputError(f"{place}: {describe(error)}") from None
        if any(each.name == source.name and each.registry != source.registry for each in sources):
            raise InputError(f"{place}: an earlier source reads {source.name} with another format or registry")
    return sources


def _from_environment(environment: Mapping[str, str]) -> dict[str, object]:
    texts = {name: text for name in Settings.model_fields if (text := environment.get(f"RESTRIKE_{name.upper()}"))}
    texts.pop("source", None)  # tables have no spelling in a variable
    return {name: re.split(r"\s*,\s*", text) if _is_list(name) else text for name, text in texts.items()}


def _with_secrets(values: dict[str, object]) -> dict[str, object]:
    for name, value in list(values.items()):
        if name.endswith("_password_file"):
            values[name.removesuffix("_file")] = _read(Path(str(value))).rstrip("\r\n")
    return values


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', 'not UTF-8 text')}") from None


def _holds(name: str, kind: type) -> bool:
    return kind in get_args(Settings.model_fields[name].annotation)


def _is_list(name: str) -> bool:
    return get_origin(Settings.model_fields[name].annotation) is tuple
