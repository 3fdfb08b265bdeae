"""TLS and passwords, against real Mosquitto."""

import pytest

from engines.basics.errors import InputError
from stream.settings import Settings, load
from tests.servers import Certificates, Mosquitto
from tests.stream.live.market import ny
from tests.stream.monitor.site import Site
from tests.stream.mqtt.peer import Peer

WRONG = "not-the-password"


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto"), secured=True) as server:
        yield server


def assert_no_secret(copy, site):
    shown = copy.output + "".join(site.get(path)[1].decode() for path in ("/", "/status.json", "/metrics"))
    assert WRONG not in shown
    assert Mosquitto.password not in shown


def test_a_password_from_a_file_over_verified_tls(rig, market, mosquitto, tmp_path):
    (tmp_path / "password").write_text(mosquitto.password + "\n")
    keys = f'mqtt = "{mosquitto.url}"\nmqtt_username = "{mosquitto.username}"\nmqtt_password_file = "password"'
    (tmp_path / "run.toml").write_text(keys)
    site, end = Site(), ny(0, 10, 0)
    with Peer(mosquitto) as peer:
        copy = rig.start(*market.flags, *site.flags, "--config", tmp_path / "run.toml", "--mqtt-tls-ca", mosquitto.ca)
        rig.play(market.between(None, end), end)
        peer.wait_for_lines(market.until(end))
    assert_no_secret(copy, site)


@pytest.mark.parametrize(
    ("host", "password", "trusts", "cause"),
    [
        ("127.0.0.1", WRONG, True, "Not authorized"),
        ("127.0.0.1", Mosquitto.password, False, "certificate verify failed"),
        ("localhost", Mosquitto.password, True, "Hostname mismatch"),
    ],
)
def test_a_refusal_is_told_and_stops_nothing_else(rig, market, mosquitto, host, password, trusts, cause):
    site, url = Site(), f"mqtts://{mosquitto.username}:{password}@{host}:{mosquitto.port}"
    env = {"RESTRIKE_MQTT": url} | ({"RESTRIKE_MQTT_TLS_CA": str(mosquitto.ca)} if trusts else {})
    copy = rig.start(*market.flags, *site.flags, env=env).wait_for(cause)
    assert f"ERROR MQTT mirror: mqtts://{host}:{mosquitto.port}: " in copy.output
    assert cause in site.status()["mqtt"][0]["trouble"]
    site.wait_for_metric("shard_up", 1)
    assert site.metric("mqtt_connected") == 0
    assert_no_secret(copy, site)


def test_a_password_from_the_environment_overrides_that_of_the_url():
    settings = load(Settings, {"mqtt": "mqtts://me%40desk:old@[::1]"}, {"RESTRIKE_MQTT_PASSWORD": WRONG})
    broker = settings.mqtt_broker()
    assert (str(broker), broker.username, broker.password) == ("mqtts://[::1]:8883", "me@desk", WRONG)
    assert not any(secret in repr((settings, broker)) for secret in (WRONG, ":old"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"mqtt": f"http://me:{WRONG}@host"}, "mqtt should be mqtt://HOST:PORT"),
        ({"mqtt": f"mqtt://me:{WRONG}/x@host"}, "mqtt should be mqtt://HOST:PORT"),
        ({"mqtt": f"mqtt://me:{WRONG}"}, "mqtt should be mqtt://HOST:PORT"),
        ({"mqtt": [f"mqtt://me:{WRONG}@host"]}, "mqtt should be mqtt://HOST:PORT"),
        ({"mqtt": f"mqtt://:{WRONG}@host"}, "needs mqtt_username"),
        ({"mqtt": f"mqtt://me:{WRONG}@host", "mqtt_tls_ca": "ca.pem"}, "need an mqtts:// URL"),
        ({"mqtt_bridge": True}, "mqtt_bridge needs mqtt"),
        ({"mqtt_root": "a/#"}, "mqtt_root is 'a/#'"),
    ],
)
def test_bad_settings_are_named_without_the_secret(flags, cause):
    with pytest.raises(InputError, match=cause) as raised:
        load(Settings, flags, {})
    assert WRONG not in str(raised.value)


def test_a_client_certificate_that_is_refused_is_named(rig, market, tmp_path):
    mosquitto, stranger = Mosquitto(tmp_path / "mosquitto", secured=True), Certificates(tmp_path / "stranger")
    mosquitto.config.write_text(f"{mosquitto.config.read_text()}cafile {mosquitto.ca}\nrequire_certificate true\n")
    own = ["--mqtt-tls-cert", stranger.certificate, "--mqtt-tls-key", stranger.key]
    with mosquitto:
        copy = rig.start(*market.flags, "--mqtt", mosquitto.url, "--mqtt-tls-ca", mosquitto.ca, *own)
        assert "wants a client certificate that it trusts" in copy.wait_for("ERROR MQTT mirror").output
