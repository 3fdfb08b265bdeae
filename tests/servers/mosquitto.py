"""The Mosquitto MQTT broker."""

import getpass
import subprocess
from pathlib import Path

from tests.servers.certificates import Certificates
from tests.servers.process import Server
from tests.servers.system import require


class Mosquitto(Server):
    """Open to all or, if `secured`, only over TLS with `username` and `password`. A restart forgets every message."""

    ready_line = " running\n"
    username = "calculator"
    password = "throw-away-mqtt-password"

    def __init__(self, folder: Path | None = None, *, secured: bool = False) -> None:
        self._program = require("mosquitto", "apt-get install mosquitto")
        super().__init__(folder)
        self.url = f"{'mqtts' if secured else 'mqtt'}://{self.address}"
        lines = [
            f"user {getpass.getuser()}",  # as root it would change to a user who cannot read the folder
            f"listener {self.port} {self.host}",
            f"allow_anonymous {'false' if secured else 'true'}",
            "max_queued_messages 0",  # by default it drops messages once a subscriber is 1,000 behind
        ]
        if secured:
            self.certificates = Certificates(self.folder / "tls")
            self.ca = self.certificates.ca
            passwords = self.folder / "passwords"
            tool = require("mosquitto_passwd", "apt-get install mosquitto")
            subprocess.run([tool, "-c", "-b", passwords, self.username, self.password], check=True, capture_output=True)
            lines += [
                f"certfile {self.certificates.certificate}",
                f"keyfile {self.certificates.key}",
                f"password_file {passwords}",
            ]
        self.config = self.folder / "mosquitto.conf"
        self.config.write_text("\n".join(lines) + "\n")

    def command(self) -> list[str | Path]:
        return [self._program, "-c", self.config]
