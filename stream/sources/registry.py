"""Fetches schemas from a registry with Confluent's API, in the background."""

import asyncio
import base64
import math
import time
from collections.abc import Collection
from contextlib import suppress
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

import orjson

from stream.settings import tls_context
from stream.settings.sources import TopicSource
from stream.sources import avro

ANSWER_S, RETRY_S = 4, 1
PATIENCE_S = 5  # with an id that the registry does not know: one of its replicas may lag
UNKNOWN_S = 60  # after which such an id is asked for again
_NO_SUCH_SCHEMA = b"40403"  # a wrong address gives a 404 too


class Registry:
    def __init__(self, source: TopicSource) -> None:
        assert source.registry is not None
        self.schemas: dict[int, avro.Schema | ValueError] = {}
        self.trouble: str | None = None  # why records are held up
        self._source, self._url = source, source.registry.rstrip("/")
        self._tls = tls_context(source.registry_tls_ca, None, None) if self._url.startswith("https") else None
        self._wanted: dict[int, float] = {}  # since when each has been unknown to the registry
        self._doubted_from: dict[int, float] = {}
        self._task: asyncio.Task[None] | None = None

    def has(self, ids: Collection[int]) -> bool:
        """Whether these are all in `schemas`. If not, they are sent for."""
        now = time.monotonic()
        lacking = [each for each in ids if each not in self.schemas or self._doubted_from.get(each, now) < now]
        self._wanted |= {each: math.inf for each in lacking if each not in self._wanted}
        if lacking and (self._task is None or self._task.done()):
            self._task = asyncio.create_task(self._fetch_wanted())
        return not lacking

    async def settled(self) -> str | None:
        """Wait for one try at what has been sent for, and return the `trouble`."""
        if self._task:
            await self._task
        return self.trouble

    async def _fetch_wanted(self) -> None:
        """One try for each. Whoever still needs one asks again."""
        trouble = None
        try:
            for number in list(self._wanted):
                await self._fetch(number)
        except ConnectionError as error:
            trouble = self.trouble or f"the registry {self._url} gives no schema: {error}"
        self.trouble = trouble
        if self._wanted:
            await asyncio.sleep(RETRY_S)

    async def _fetch(self, number: int) -> None:
        try:
            self.schemas[number] = avro.parsed(await asyncio.to_thread(self._texts, f"/schemas/ids/{number}", set()))
            self._doubted_from.pop(number, None)
        except ValueError as error:
            self.schemas[number] = ValueError(f"schema {number}: {error}")
            self._doubted_from.pop(number, None)
        except LookupError:
            self._wanted[number] = min(self._wanted[number], now := time.monotonic())
            if now - self._wanted[number] < PATIENCE_S and number not in self.schemas:
                return
            self.schemas[number] = ValueError(f"the registry {self._url} has no schema {number}")
            self._doubted_from[number] = now + UNKNOWN_S
        del self._wanted[number]

    def _texts(self, path: str, seen: set[str]) -> list[str]:
        """A schema, after those that it refers to."""
        seen.add(path)
        answer, texts = self._get(path), []
        if (kind := answer.get("schemaType") or "AVRO") != "AVRO":
            raise ValueError(f"it is {kind}, not Avro")
        for reference in answer["references"]:
            texts += [] if reference in seen else self._texts(reference, seen)
        return [*texts, answer["schema"]]

    def _get(self, path: str) -> dict[str, Any]:
        """References come as paths. Raises LookupError for an unknown id, and ConnectionError for all else."""
        request, given = Request(self._url + path), self._source
        if given.registry_password:
            pair = f"{given.registry_username}:{given.registry_password.get_secret_value()}"
            request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(pair.encode()).decode()}")
        try:
            with urlopen(request, timeout=ANSWER_S, context=self._tls) as response:
                answer = orjson.loads(response.read(1 << 24))
            others = ((quote(each["subject"], ""), int(each["version"])) for each in answer.get("references") or ())
            references = [f"/subjects/{subject}/versions/{version}" for subject, version in others]
            return {"schema": answer["schema"], "schemaType": answer.get("schemaType"), "references": references}
        except HTTPError as error:
            with error, suppress(OSError, HTTPException):
                if error.code == 404 and _NO_SUCH_SCHEMA in error.read(4096):
                    raise LookupError from None
            raise ConnectionError(f"status {error.code}") from None
        except (OSError, HTTPException) as error:
            raise ConnectionError(getattr(error, "reason", error)) from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ConnectionError("its answer is not that of a schema registry") from None
