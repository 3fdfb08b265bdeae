"""Why no broker can be used. aiokafka gives one error for every cause, so this connects once more and sees."""

import asyncio
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.protocol.admin import SaslAuthenticateRequest, SaslHandShakeRequest

from engines.basics.errors import shown
from stream.base.errors import Failure
from stream.base.tls import certificate_refusal


async def try_broker(host: str, port: int, options: dict[str, Any]) -> None:
    """Raises what is wrong."""
    try:
        await (_try_token if options["sasl_oauth_token_provider"] else _try_connection)(host, port, options)
    except (errors.KafkaError, OSError):
        context = options["ssl_context"]
        if context and (refusal := await asyncio.to_thread(certificate_refusal, host, port, context)):
            raise Failure(f"Kafka refuses: {refusal}; see --tls-cert") from None
        raise


async def _try_connection(host: str, port: int, options: dict[str, Any]) -> None:
    (await create_conn(host, port, **options)).close()


async def _try_token(host: str, port: int, options: dict[str, Any]) -> None:
    """A broker refuses a token with a challenge, which aiokafka takes for success. A later token may well serve."""
    tokens, protocol = options["sasl_oauth_token_provider"], options["security_protocol"].removeprefix("SASL_")
    greeting = f"n,,\x01auth=Bearer {await tokens.token()}\x01\x01".encode()
    connection = await create_conn(host, port, **options | {"security_protocol": protocol})
    try:
        if code := (await connection.send(SaslHandShakeRequest("OAUTHBEARER"))).error_code:
            raise errors.for_code(code)("OAUTHBEARER")
        answer = await connection.send(SaslAuthenticateRequest(greeting))
    finally:
        connection.close()
    if cause := answer.sasl_auth_bytes.decode(errors="replace") or answer.error_message:
        tokens.forget()
        raise ConnectionError(f"it refuses the token: {shown(cause)}")
