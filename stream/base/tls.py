"""Finds out whether a server refuses our certificate."""

import socket
import ssl

_WAIT_S = 1.0
_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "ACCESS_DENIED")


def certificate_refusal(host: str, port: int, context: ssl.SSLContext) -> str | None:
    """In TLS 1.3 a refusal follows the handshake, so clients report only a lost connection. This one waits for it."""
    try:
        with (
            socket.create_connection((host, port), _WAIT_S) as plain,
            context.wrap_socket(plain, server_hostname=host) as secured,
        ):
            secured.recv(1)
    except OSError as error:
        reason = getattr(error, "reason", None) or ""
        if "ALERT" in reason and any(alert in reason for alert in _ALERTS):
            alert = reason.partition("ALERT_")[2].lower().replace("_", " ")
            return f"{host}:{port} wants a client certificate that it trusts, and got none ({alert})"
    return None
