"""The Prometheus monitoring server."""

import json
import urllib.parse
import urllib.request
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tests.servers.process import Server
from tests.servers.system import require


class Prometheus(Server):
    """`config` is a configuration file, its text, or the same as a mapping."""

    ready_line = "Server is ready to receive web requests"

    def __init__(self, folder: Path | None = None, *, config: Path | str | Mapping[str, Any]) -> None:
        self._program = require("prometheus", "apt-get install prometheus")
        super().__init__(folder)
        self.url = f"http://{self.address}"
        if isinstance(config, Path):
            self.config = config
        else:
            self.config = self.folder / "prometheus.yml"
            self.config.write_text(config if isinstance(config, str) else json.dumps(config))

    def command(self) -> list[str | Path]:
        return [
            self._program,
            f"--config.file={self.config}",
            f"--storage.tsdb.path={self.folder / 'data'}",
            f"--web.listen-address={self.address}",
        ]

    def api(self, path: str, **parameters: str) -> Any:
        """Return the `data` of an answer from `/api/v1/`, such as `alerts` or `targets`."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{self.url}/api/v1/{path}?{urllib.parse.urlencode(parameters)}", timeout=30) as answer:
            return json.load(answer)["data"]

    def query(self, expression: str) -> list[dict[str, Any]]:
        return self.api("query", query=expression)["result"]
