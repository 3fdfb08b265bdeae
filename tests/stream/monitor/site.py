"""Starts copies that serve HTTP, and reads from them."""

import subprocess
import urllib.error
import urllib.parse
import urllib.request

import orjson
from prometheus_client.parser import text_string_to_metric_families

from engines.basics.times import parse_instant
from tests.servers import HOST, free_port, require, wait_until
from tests.stream.live.harness import DEADLINE


class Site:
    def __init__(self, port=None):
        self.address = f"{HOST}:{port or free_port()}"
        self.url, self.flags = f"http://{self.address}", ["--http", self.address]

    def get(self, path, method="GET", **query):
        """The status and the body."""
        request = urllib.request.Request(f"{self.url}{path}?{urllib.parse.urlencode(query)}", method=method)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as answer:
                return answer.status, answer.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()

    def status(self, **query):
        return orjson.loads(self.get("/status.json", **query)[1])

    def wait_for(self, condition, what):
        return wait_until(lambda: condition(status := self.status()) and status, DEADLINE, what)

    def wait_until_committed(self, until):
        def is_reached(status):
            times = [shard["time"] and parse_instant(shard["time"]) for shard in status["shards"]]
            return len(times) == status["shard_count"] and all(time and time >= parse_instant(until) for time in times)

        self.wait_for(is_reached, until)

    def samples(self, name=None):
        families = text_string_to_metric_families(self.get("/metrics")[1].decode())
        return [sample for family in families for sample in family.samples if name in (None, sample.name)]

    def metric(self, name, **labels):
        values = [
            sample.value for sample in self.samples(f"restrike_{name}") if labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def wait_for_metric(self, name, value, **labels):
        wait_until(lambda: self.metric(name, **labels) == value, DEADLINE, f"{name} {labels} to be {value}")


def promtool(*arguments, text=None):
    command = [require("promtool", "apt-get install prometheus"), *map(str, arguments)]
    done = subprocess.run(command, input=text, capture_output=True, check=False)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
