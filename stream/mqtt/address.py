"""Where the MQTT broker is, and which topics on it are ours."""

from dataclasses import dataclass, field
from functools import lru_cache
from urllib.parse import quote, unquote, urlsplit

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_RESERVED = "%/+#$"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_url(url: object) -> Broker:
    """Its error never shows the text, which may hold a password."""
    try:
        parts = urlsplit(url if isinstance(url, str) else "")
        if parts.scheme in _PORTS and parts.hostname and not (parts.path.strip("/") or parts.query or parts.fragment):
            username, password = (unquote(text) if text else None for text in (parts.username, parts.password))
            host = parts.hostname.encode("idna").decode()
            return Broker(host, parts.port or _PORTS[parts.scheme], parts.scheme == "mqtts", username, password)
    except ValueError:
        pass
    raise ValueError("mqtt should be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")


def parse_root(text: str) -> str:
    if not text.isprintable() or not all(text.split("/")) or text.startswith("$") or set(text) & set("+#"):
        raise ValueError("should be a topic with no +, #, leading $ or empty level")
    return text


@lru_cache(maxsize=1 << 17)
def topic_level(index: str) -> str:
    """An id as one level of a topic. No two ids give the same, and percent-decoding gives the id back."""
    return "".join(quote(c, safe="") if c in _RESERVED or not c.isprintable() else c for c in index)
