"""Tokens for SASL OAUTHBEARER: from a file, or from an identity provider by the client credentials grant."""

import asyncio
import base64
import re
import threading
import time
from functools import cache
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode
from urllib.request import Request, urlopen

import orjson
from aiokafka.abc import AbstractTokenProvider

from engines.basics.errors import shown
from stream.base.errors import Failure
from stream.settings import Connection

ANSWER_S = 4
RENEW_AT = 0.5  # of a token's life, so that no connection begins with one that is about to end
_USUAL_LIFE_S = 300
_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")
_REFUSED = (400, 401, 403, 404)


def client_options(connection: Connection) -> dict[str, Any]:
    """For any of aiokafka's clients, beside `bootstrap_servers`."""
    tokens = _tokens(connection) if connection.sasl_mechanism == "OAUTHBEARER" else None
    return connection.client_options() | {"sasl_oauth_token_provider": tokens}


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Each new connection asks. What waiting may cure is an OSError, and no error shows a token or a secret."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._lock = connection, threading.Lock()  # MQTT has an event loop of its own
        self._token, self._renew_at, self._ends_at = "", 0.0, 0.0

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def forget(self) -> None:
        """After a broker has refused it."""
        self._renew_at = 0.0

    def _current(self) -> str:
        if path := self._connection.sasl_token_file:
            return _checked(path.read_text("utf-8", "replace").strip(), str(path))
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._token, life = self._fetch()
                    self._renew_at, self._ends_at = now + RENEW_AT * life, now + life
                except OSError:
                    if now >= self._ends_at:
                        raise
                    self._renew_at = min(time.monotonic() + ANSWER_S, self._ends_at)  # the old one still serves
            return self._token

    def _fetch(self) -> tuple[str, float]:
        given = self._connection
        assert given.sasl_token_url and given.sasl_username and given.sasl_password
        form = {"grant_type": "client_credentials"} | ({"scope": given.sasl_scope} if given.sasl_scope else {})
        request, place = Request(given.sasl_token_url, urlencode(form).encode()), given.sasl_token_url
        pair = f"{quote_plus(given.sasl_username)}:{quote_plus(given.sasl_password.get_secret_value())}"
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(pair.encode()).decode()}")
        try:
            with urlopen(request, timeout=ANSWER_S) as answer:
                granted = orjson.loads(answer.read(1 << 20))
            return _checked(granted["access_token"], place), float(granted.get("expires_in", _USUAL_LIFE_S))
        except HTTPError as error:
            if error.code in _REFUSED:
                code = re.search(rb'"error"\s*:\s*"(\w+)"', error.read(4096))
                cause = shown(code[1].decode()) if code else f"status {error.code}"
                raise Failure(f"{place} refuses a token to {given.sasl_username}: {cause}") from None
            raise ConnectionError(f"{place} gives no token: status {error.code}") from None
        except (OSError, HTTPException) as error:
            raise ConnectionError(f"{place} gives no token: {getattr(error, 'reason', error)}") from None
        except (ValueError, KeyError, TypeError):
            raise ConnectionError(f"{place} gives no token: its answer has no access_token") from None


@cache
def _tokens(connection: Connection) -> Tokens:
    return Tokens(connection)


def _checked(token: str, place: str) -> str:
    if not _TOKEN.fullmatch(token):
        raise ConnectionError(f"{place} holds no bearer token")
    return token
