"""Throw-away TLS certificates."""

import ssl
import subprocess
from pathlib import Path

from tests.servers.system import HOST, require


class Certificates:
    """A new authority (`ca`), and a `certificate` and `key` that it signed for the loopback address.

    The certificate does not name `localhost`, so connecting by that name tests host name checks.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.ca, ca_key = folder / "ca.pem", folder / "ca.key"
        self.certificate, self.key = folder / "server.pem", folder / "server.key"
        _issue(self.ca, ca_key, "Test authority", ["basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign"])
        extensions = ["basicConstraints=CA:FALSE", f"subjectAltName=IP:{HOST}"]
        _issue(self.certificate, self.key, "Test server", extensions, "-CA", self.ca, "-CAkey", ca_key)

    def client_context(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.ca)


def _issue(certificate: Path, key: Path, name: str, extensions: list[str], *signer: str | Path) -> None:
    command = [require("openssl", "apt-get install openssl"), "req", "-x509", "-days", "7", "-subj", f"/CN={name}"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    for extension in extensions:
        command += ["-addext", extension]
    subprocess.run([*command, *signer, "-keyout", key, "-out", certificate], check=True, capture_output=True)
