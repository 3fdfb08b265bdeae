"""Apicurio Registry, which has Confluent's API. It keeps its schemas in memory."""

from pathlib import Path

from tests.servers.maven import fetched
from tests.servers.process import Server
from tests.servers.system import require

VERSION = "2.3.1.Final"


class Registry(Server):
    ready_line = "Installed features"

    def __init__(self, folder: Path | None = None) -> None:
        self._java = require("java", "apt-get install default-jre-headless")
        home = fetched(f"apicurio-{VERSION}", f"io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all")
        self._jar = next(home.glob("*-runner.jar"))
        super().__init__(folder)
        self.url = f"http://{self.address}/apis/ccompat/v6"

    def command(self) -> list[str | Path]:
        options = ["-Xmx256m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        address = [f"-Dquarkus.http.host={self.host}", f"-Dquarkus.http.port={self.port}"]
        return [self._java, *options, *address, "-jar", self._jar]
