"""Apicurio Registry, which has Confluent's API. It keeps its schemas in memory."""

import fcntl
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

from tests.servers.process import Server
from tests.servers.system import require

VERSION = "2.3.1.Final"


class Registry(Server):
    ready_line = "Installed features"

    def __init__(self, folder: Path | None = None) -> None:
        self._java, self._jar = require("java", "apt-get install default-jre-headless"), _fetched()
        super().__init__(folder)
        self.url = f"http://{self.address}/apis/ccompat/v6"

    def command(self) -> list[str | Path]:
        options = ["-Xmx256m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        address = [f"-Dquarkus.http.host={self.host}", f"-Dquarkus.http.port={self.port}"]
        return [self._java, *options, *address, "-jar", self._jar]


def _fetched() -> Path:
    """Beside Kafka's jars, and under the same lock."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "restrike"
    home, maven = cache / f"apicurio-{VERSION}", require("mvn", "apt-get install maven")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "kafka.lock").open("w") as lock, tempfile.TemporaryDirectory(dir=cache) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not home.is_dir():
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            subprocess.run([maven, "-B", "-q", goal, artifact, f"-DoutputDirectory={scratch}"], cwd=scratch, check=True)
            with tarfile.open(next(Path(scratch).glob("*.tar.gz"))) as archive:
                archive.extractall(Path(scratch, "files"), filter="data")
            Path(scratch, "files").rename(home)
    return next(home.glob("*-runner.jar"))
