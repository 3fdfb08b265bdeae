"""The rules and the dashboard, in real Prometheus while it scrapes a service on the wall clock."""

import json
import re
import runpy
import time
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from engines.model.messages import DOUBTS
from tests.manual import names_in, tables, text_of
from tests.servers import Mosquitto, Prometheus, wait_until
from tests.stream.live.harness import DEADLINE, Rig
from tests.stream.monitor.site import Site, promtool

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "deploy/prometheus"
RULES = [rule for group in yaml.safe_load((FOLDER / "rules.yml").read_text())["groups"] for rule in group["rules"]]
PANELS = json.loads((ROOT / "deploy/grafana/dashboards/restrike.json").read_text())["panels"]


@pytest.fixture(scope="module")
def running(kafka, tmp_path_factory):
    folder, site = tmp_path_factory.mktemp("watched"), Site()
    config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
    config |= {"global": dict.fromkeys(config["global"], "1s"), "rule_files": [str(FOLDER / "rules.yml")]}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [site.address]}]
    runpy.run_path(str(ROOT / "deploy/live"))["write_market"](market := folder / "market", datetime.now(UTC))
    indices = market / "indices.toml"
    indices.write_text(indices.read_text().replace("stale_after_s = 15", "stale_after_s = 3"))
    with (
        Mosquitto(folder / "mosquitto") as mosquitto,
        Prometheus(folder / "prometheus", config=config) as prometheus,
        Rig(kafka.address, "watched.", folder) as rig,
    ):
        (config := folder / "restrike.toml").write_text('[[source]]\ntopic = "absent"')
        rig.start("--config", config, "--definitions", indices, *site.flags, "--mqtt", mosquitto.url, "--mqtt-bridge")
        feed = rig.spawn("feed", market, "--now")
        site.wait_for(lambda status: status["nearest"] and status["mqtt"], "the first prices")
        yield SimpleNamespace(site=site, prometheus=prometheus, feed=feed, rig=rig)


def firing(prometheus):
    return {each["labels"]["alertname"] for each in prometheus.api("alerts")["alerts"] if each["state"] == "firing"}


def test_the_rules_pass_their_tests():
    promtool("check", "config", FOLDER / "prometheus.yml")
    promtool("test", "rules", FOLDER / "rules.test.yml")


def test_each_alert_is_tested_both_ways_and_has_an_entry_in_the_runbook():
    tests = yaml.safe_load((FOLDER / "rules.test.yml").read_text())["tests"]
    tested = {(check["alertname"], bool(check["exp_alerts"])) for test in tests for check in test["alert_rule_test"]}
    assert tested == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}
    headings = re.findall(r"^### (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert {f"docs/runbook.md#{name.lower()}" for name in headings} == {r["annotations"]["runbook"] for r in RULES}


def test_every_panel_has_data(running):
    for target in (target for panel in PANELS for target in panel["targets"]):
        query = target["expr"].replace("$job", "restrike").replace("$__rate_interval", "1m")
        wait_until(lambda q=query: [r for r in running.prometheus.query(q) if r["value"][1] != "NaN"], 60, query)


def test_the_rules_select_series_that_the_service_has(running):
    selectors = {found for rule in RULES for found in re.findall(r"restrike_\w+(?:\{.*?\})?", rule["expr"])}
    assert len(selectors) > 20
    named = {f'restrike_index_doubt{{doubt="{kind}"}}' for kind in DOUBTS}  # there only while an index has it
    assert named <= selectors
    for selector in selectors - named:
        wait_until(lambda selector=selector: running.prometheus.query(selector), 60, selector)


def test_the_metrics_are_well_named_and_documented(running):
    text = running.site.get("/metrics")[1]
    promtool("check", "metrics", text=text)
    (rows,) = (rows for header, *rows in tables(text_of("monitoring.md")) if header[0] == "Metric and labels")
    named = (re.findall(r"\w+", metric) for row in rows for metric in names_in(row[0]))
    documented = {f"restrike_{name}": set(labels) for name, *labels in named}
    assert set(re.findall(r"# TYPE (restrike_\w+)", text.decode())) == documented.keys()
    served = {each.name: set(each.labels) for each in running.site.samples() if each.name in documented}
    assert served.items() <= documented.items()


def test_a_doubt_fires_with_the_names_of_its_indices(running):
    def named():
        alerts = running.prometheus.query('ALERTS{alertname="RestrikeDoubtLostTicks",alertstate="firing"}')
        return {alert["metric"].get("index") for alert in alerts}

    assert named() == set()
    running.rig.send("trades", {"ts": time.time_ns(), "symbol": "CORE", "price": -1})
    expected = {f"CORE-{name}" for name in ("4L", "8L", "12L", "16L", "4S", "16S")}
    wait_until(lambda: named() == expected, DEADLINE, "the doubt")


def test_alerts_follow_a_restrike_a_bad_tick_and_a_feed_that_stops(running):
    prometheus = running.prometheus
    wait_until(lambda: prometheus.query("restrike_rejected_lines_total"), DEADLINE, "a scrape")
    running.rig.send("trades", b"nonsense")
    wait_until(lambda: {"RestrikeInProgress", "RestrikeRejects"} <= firing(prometheus), DEADLINE, "two alerts")
    wait_until(lambda: "RestrikeStaleFeed" not in firing(prometheus), DEADLINE, "fresh prices")
    running.feed.kill()
    wait_until(lambda: "RestrikeStaleFeed" in firing(prometheus), DEADLINE, "the stale feed")
    assert running.site.metric("price_age_seconds", symbol="ACME") > 3
    assert "RestrikeIndexWaiting" not in firing(prometheus)
    wait_until(lambda: "RestrikeSourceTrouble" in firing(prometheus), DEADLINE, "the missing topic")
