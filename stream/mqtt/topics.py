"""The names of MQTT topics."""

from functools import lru_cache
from urllib.parse import quote

_RESERVED = "%/+#$"


@lru_cache(maxsize=1 << 17)
def topic_level(index: str) -> str:
    """An id as one level of a topic. No two ids give the same, and percent-decoding gives the id back."""
    return "".join(quote(c, safe="") if c in _RESERVED or not c.isprintable() else c for c in index)
