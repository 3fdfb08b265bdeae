"""Java programs that tests need beside the broker."""

import fcntl
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

from tests.servers.system import require

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "restrike"
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"


def fetched(name: str, artifact: str) -> Path:
    """A folder that holds a Maven artifact, unpacked. It lies beside Kafka's jars, and is under the same lock."""
    home, maven = CACHE / name, require("mvn", "apt-get install maven")
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "kafka.lock").open("w") as lock, tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not home.is_dir():
            files = Path(scratch, "files")
            options = [f"-Dartifact={artifact}", f"-DoutputDirectory={files}"]
            subprocess.run([maven, "-B", "-q", _COPY, *options], cwd=scratch, check=True)
            for path in files.glob("*.tar.gz"):
                with tarfile.open(path) as archive:
                    archive.extractall(files, filter="data")
                path.unlink()
            files.rename(home)
    return home


def transactions_tool() -> list[str]:
    """What Kafka's kafka-transactions.sh runs. A broker of this version must have been started."""
    tools = fetched("kafka-tools-4.1.2", "org.apache.kafka:kafka-tools:4.1.2")
    java = require("java", "apt-get install default-jre-headless")
    return [java, "-cp", f"{tools}/*:{CACHE}/kafka-4.1.2/*", "org.apache.kafka.tools.TransactionsCommand"]
