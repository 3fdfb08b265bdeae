"""TLS and SASL against a real broker."""

import pytest

from tests.servers import Certificates, SecuredKafka
from tests.stream.live.harness import Rig, restrike


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with SecuredKafka(tmp_path_factory.mktemp("secured")) as server:
        yield server


def signed_in(secured, mechanism):
    sasl = ["--sasl-mechanism", mechanism, "--sasl-username", secured.username]
    return ["--brokers", secured.sasl_address, "--tls-ca", secured.ca, *sasl]


def test_the_service_feed_and_record_each_sign_in_their_own_way(secured, prefix, tmp_path, market):
    password = {"RESTRIKE_SASL_PASSWORD": secured.password}
    (tmp_path / "password").write_text(secured.password + "\n")
    with Rig(secured.address, prefix, tmp_path) as rig:
        copy = rig.start(*market.flags, *signed_in(secured, "SCRAM-SHA-512"), env=password)
        rig.feed(market.folder, *signed_in(secured, "PLAIN"), "--sasl-password-file", tmp_path / "password")
        rig.expect(market.expected)
        assert (
            b"Added 2,000 ticks"
            in rig.run("record", tmp_path / "a", *signed_in(secured, "SCRAM-SHA-256"), env=password).stderr
        )
        assert (
            b"Added 2,000 ticks"
            in rig.run("record", tmp_path / "b", "--brokers", secured.tls_address, "--tls-ca", secured.ca).stderr
        )
        assert secured.password not in copy.output


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_a_wrong_password_ends_the_service_and_is_not_shown(secured, mechanism):
    done = restrike("run", *signed_in(secured, mechanism), status=1, env={"RESTRIKE_SASL_PASSWORD": "not-the-one"})
    assert b"Authentication failed" in done.stderr
    assert b"not-the-one" not in done.stderr


def test_a_certificate_must_come_from_the_authority_and_name_the_host(secured, tmp_path):
    stranger = ["--brokers", secured.tls_address, "--tls-ca", Certificates(tmp_path).ca]
    assert b"certificate verify failed" in restrike("run", *stranger, status=1).stderr
    by_name = ["--brokers", secured.tls_address.replace(secured.host, "localhost"), "--tls-ca", secured.ca]
    assert b"Hostname mismatch" in restrike("run", *by_name, status=1).stderr
