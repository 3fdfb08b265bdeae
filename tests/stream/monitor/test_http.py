"""The probes, the JSON and the metrics of real copies."""

import asyncio
import contextlib
import socket
from types import SimpleNamespace
from unittest.mock import AsyncMock

import orjson
import pytest

from stream.monitor import watch
from stream.settings import DEFAULT_HTTP, Settings, parse_address
from tests.servers import HOST, free_port, wait_until
from tests.stream.live.harness import DEADLINE, Rig
from tests.stream.live.market import BASE_DAY, DAYS, close, ny, quote, rate
from tests.stream.monitor.site import Site, promtool


def test_probes_through_a_take_over(rig, market):
    first, second = Site(), Site()
    active = rig.start(*market.flags, *first.flags)
    standby = rig.start(*market.flags, *second.flags, env={"RESTRIKE_LOG_FORMAT": "json"})
    wait_until(lambda: first.get("/readyz") == (200, b"publishing\n"), DEADLINE, "the first copy")
    wait_until(lambda: second.get("/readyz") == (200, b"standby\n"), DEADLINE, "the second copy")
    assert (second.metric("standby"), second.metric("shard_up"), second.status()["shards"]) == (1, None, [])
    second.wait_for(lambda status: len(status["indices"]) == 8, "the other copy's indices")
    assert (first.metric("standby"), first.metric("shard_up", shard="0")) == (0, 1)

    rig.play(market.between(None, ny(0, 10, 5)), ny(0, 10, 5))
    first.wait_for_metric("indices_affected", 4, condition="observing")
    before = len(rig.wait_for(lambda lines: len(lines) == len(market.until(ny(0, 10, 5)))))
    active.kill()
    rig.play(market.between(ny(0, 10, 5), ny(0, 10, 15)), ny(0, 10, 15))
    second.wait_for(lambda status: status["now"] == "2025-01-07T15:15:00Z" and status["in_hours"], "the take-over")
    assert second.get("/readyz") == (200, b"publishing\n")
    second.wait_for_metric("indices_affected", 0)
    assert second.metric("messages_total") == len(rig.read()) - before

    # The chart has what the dead copy published too.
    published = [m["level"] for m in rig.messages() if (m["type"], m["index"]) == ("level", "AAA3L")]
    points = orjson.loads(second.get("/chart.json", index="AAA3L")[1])["points"]
    assert [round(level, 2) for _, level in points] == [round(level, 2) for level in published]
    lines = list(map(orjson.loads, standby.output.splitlines()))
    assert ("restrike_end", "AAA3L") in [(line.get("event"), line.get("index")) for line in lines]


def test_without_kafka_it_is_alive_and_not_ready(tmp_path, prefix):
    with Rig(f"{HOST}:{free_port()}", prefix, tmp_path) as rig:
        site = Site()
        copy = rig.start(*site.flags, ready=False).wait_for("waiting for Kafka")
        assert (site.get("/healthz"), site.get("/readyz")) == ((200, b"alive\n"), (503, b"starting\n"))
        assert (site.metric("ready"), site.status()["state"]) == (0, "starting")
        assert site.get("/status.json", limit=10**6) == (
            400,
            b'{"error":"limit is \'1000000\': should be less than or equal to 500"}',
        )
        assert [site.get(path)[0] for path in ("/chart.json", "/absent")] == [404, 404]
        assert site.get("/status.json", "POST")[0] == 405
        with socket.create_connection(parse_address(site.address)) as client:
            client.sendall(b"hello\r\n\r\n")
            assert b" 400 " in client.recv(100)

        busy = rig.run("run", *site.flags, "--log-format", "json", status=1)
        last = orjson.loads(busy.stderr.splitlines()[-1])
        assert last["message"].endswith(f"on {site.address}: Address already in use")
        assert copy.stop() == 0
        assert "Traceback" not in copy.output


def test_a_busy_default_port_stops_nothing(rig, market):
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with contextlib.suppress(OSError):  # it is busy already
            holder.bind(parse_address(DEFAULT_HTTP))
            holder.listen()
        assert "going on without them" in rig.start(*market.flags, env={"RESTRIKE_HTTP": ""}).output


async def test_a_shard_that_never_answers_is_stuck(monkeypatch):
    worker = SimpleNamespace(inspect=lambda look: asyncio.Event().wait())
    watching = watch.ShardWatch(worker, 0, Settings(clock="event"))
    task = asyncio.create_task(watching.run())
    await asyncio.sleep(0.01)
    assert not watching.stuck
    monkeypatch.setattr(watch, "STUCK_S", 0)
    assert watching.stuck
    task.cancel()


@pytest.mark.parametrize(("now", "pause"), [(6.9, 0), (6.99, 0.36), (7.3, 0.05), (7.36, 0)])
async def test_work_keeps_clear_of_the_instant_of_a_mark(monkeypatch, now, pause):
    sleep = AsyncMock()
    monkeypatch.setattr(watch, "time", SimpleNamespace(time=lambda: now))
    monkeypatch.setattr(watch, "asyncio", SimpleNamespace(sleep=sleep))
    await watch.between_marks(Settings())
    sleep.assert_awaited_once_with(pytest.approx(pause))


def test_answers_stay_small_with_ten_thousand_indices(rig, tmp_path):
    stocks = [f"S{number:03}" for number in range(500)]
    lines = ['[family]\nmethod = "stock-leverage"\nopen = "09:30"\nleverage = 2']
    for stock in stocks:
        lines += [f'[[index]]\nid = "{stock}-{n}"\nunderlying = "{stock}"\nthreshold_pct = {n}' for n in range(10, 30)]
    (tmp_path / "many.toml").write_text("\n".join(lines))
    (tmp_path / "settings.toml").write_text("metrics_indices = 30")
    site = Site()
    flags = ["--definitions", tmp_path / "many.toml", "--index", "S???-*", "--config", tmp_path / "settings.toml"]
    rig.start("--clock", "event", *flags, *site.flags)
    rows = [rate(BASE_DAY, 4), *(close(BASE_DAY, stock, 100) for stock in stocks)]
    rows += [quote(ny(0, 9, 30), stock, 91 if stock == "S321" else 100) for stock in stocks]
    rig.play(rows, ny(0, 9, 31))
    status = site.wait_for(lambda s: s["now"] == f"{DAYS[0]}T14:31:00Z" and s["in_hours"] == 10_000, "the survey")

    assert (status["matching"], len(status["indices"]), len(status["prices"])) == (10_000, 50, 8)
    assert [index["index"] for index in status["indices"][:2]] == ["S321-10", "S321-11"]
    found = site.status(filter="s49 -29", sort="index", offset=1, limit=2)
    assert (found["matching"], [index["index"] for index in found["indices"]]) == (10, ["S491-29", "S492-29"])
    assert len(site.get("/status.json")[1]) < 40_000

    assert len(site.samples()) < 400
    assert len(site.samples("restrike_index_level")) == len(site.samples("restrike_price_age_seconds")) == 30
    assert (
        site.metric("index_barrier_distance_ratio", index="S321-10") == site.metric("nearest_barrier_ratio") == 1 / 91
    )
    assert site.metric("indices", phase="running") == 10_000
    site.wait_for_metric("price_age_seconds", 30 * 60)
    promtool("check", "metrics", text=site.get("/metrics")[1])
