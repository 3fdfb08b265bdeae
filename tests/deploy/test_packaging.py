"""The container, compose, Kubernetes and systemd files, as far as they can be tried with no container engine."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import yaml

from stream.settings import Settings, load
from tests.servers import require
from tests.stream.live.harness import Copy, Rig, environment
from tests.stream.live.market import Market
from tests.stream.monitor.site import Site

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
USER = 10001


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def image_variables():
    lines = re.findall(r"^ENV (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    return dict(pair.split("=") for line in lines for pair in line.split() if not pair.startswith("PATH="))


def test_compose():
    program = require("docker-compose", "apt-get install docker-compose")
    services = yaml.safe_load(output_of(program, "-f", DEPLOY / "compose.yaml", "config"))["services"]
    for service in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert all((DEPLOY / v.split(":")[0]).exists() for v in service.get("volumes", ()) if v.startswith("."))
    (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    for name, port in (target.split(":") for target in job["static_configs"][0]["targets"]):
        variables = image_variables() | services[name]["environment"]
        assert {key.removeprefix("RESTRIKE_").lower() for key in variables if "RESTRIKE" in key} <= {
            *Settings.model_fields
        }
        settings = load(Settings, {}, variables)
        assert settings.http == f"0.0.0.0:{port}"
        assert f"://{settings.brokers}" in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
        assert settings.mqtt_broker().host in services


def test_kubernetes(tmp_path):
    objects = {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes/restrike.yaml").read_text())}
    for each in objects.values():
        kubernetes_validate.validate(each, kubernetes_validate.latest_version(), strict=True)
    (tmp_path / "restrike.toml").write_text(objects["ConfigMap"]["data"]["restrike.toml"])
    settings = load(Settings, {"config": tmp_path / "restrike.toml"}, image_variables())
    pod = objects["Deployment"]["spec"]["template"]["spec"]
    assert settings.http == f"0.0.0.0:{pod['containers'][0]['ports'][0]['containerPort']}"
    assert f"USER {pod['securityContext']['runAsUser']}:" in (DEPLOY / "Dockerfile").read_text()


def test_systemd(tmp_path):
    unit = (DEPLOY / "systemd/restrike.service").read_text()
    (tmp_path / "restrike.service").write_text(unit.replace("/opt/restrike", sys.prefix))
    program = require("systemd-analyze", "apt-get install systemd")
    assert "restrike.service" not in output_of(program, "verify", tmp_path / "restrike.service")


def test_a_read_only_install_runs_as_another_user_and_compiles_nothing(kafka, prefix, tmp_path):
    """The Dockerfile's own steps, with a copy of the packages in place of `pip install`."""
    image, scratch = tmp_path / "image", tmp_path / "scratch"
    for package in ("engines", "stream"):
        shutil.copytree(ROOT / package, image / package, ignore=shutil.ignore_patterns("__pycache__"))
    (image / "bin").mkdir()
    entrypoint = shutil.copy(DEPLOY / "entrypoint", image / "bin")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    env = environment(**image_variables(), PATH=path, PYTHONPATH=str(image), PYTHONSAFEPATH="1", HOME="/nonexistent")
    output_of(entrypoint, "compile", env=env)
    output_of("chmod", "-R", "a-w", image)
    scratch.mkdir()
    scratch.chmod(0o777)
    env |= {"TMPDIR": str(scratch), "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}

    market, site = Market(tmp_path), Site()
    with Rig(kafka.address, prefix, tmp_path) as rig:
        command = [*unprivileged(), entrypoint, "run", *rig.flags, *site.flags, "--clock=event", "--index=???3?"]
        rig.copies.append(copy := Copy(command, tmp_path / "run.log", env | {"RESTRIKE_DEFINITIONS": str(market.toml)}))
        copy.wait_for("shard 0: ready")
        rig.play(market.rows, market.end)
        rig.expect(market.expected)
        assert (site.get("/")[0], site.get("/readyz")[0]) == (200, 200)
        assert copy.stop() == 0
    output_of("chmod", "-R", "u+w", image)
    assert (scratch / "restrike-kernels").stat().st_uid != 0
    assert f"data loaded from '{scratch}" in copy.output
    assert not re.findall("data saved to .*", copy.output)


def unprivileged():
    """The user may read everything, since Python and the test's folder may be in root's home, but write nothing."""
    if os.geteuid():
        return []
    reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    return [
        require("setpriv", "apt-get install util-linux"),
        f"--reuid={USER}",
        f"--regid={USER}",
        "--clear-groups",
        *reading,
    ]
