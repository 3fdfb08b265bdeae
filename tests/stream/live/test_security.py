"""TLS, SASL and ACLs against a real broker."""

import pytest
from aiokafka.protocol.admin import CreateAclsRequest

from tests.servers import Certificates, SecuredKafka
from tests.stream.live.harness import Rig, restrike

# Kafka's numbers.
TOPIC, GROUP, TRANSACTIONAL_ID = 2, 3, 5
READ, WRITE, CREATE = 3, 4, 5
LITERAL, PREFIXED, ALLOW = 3, 4, 3

# What docs/service.md says that the service needs.
SERVICE_ACLS = [
    *((TOPIC, name, LITERAL, READ) for name in ("trades", "quotes", "reference", "shards", "journal", "snapshots")),
    (TOPIC, "restatements", LITERAL, READ),
    *((TOPIC, name, LITERAL, WRITE) for name in ("levels", "fixings", "rejects", "journal", "snapshots")),
    (TOPIC, "", PREFIXED, CREATE),
    (GROUP, "copies", LITERAL, READ),
    (GROUP, "shard-", PREFIXED, READ),
    (TRANSACTIONAL_ID, "shard-", PREFIXED, WRITE),
]
FEED_ACLS = [(TOPIC, name, LITERAL, WRITE) for name in ("trades", "quotes", "reference")]


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    authorizer = "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
    settings = {"authorizer.class.name": authorizer, "super.users": "User:ANONYMOUS"}
    with SecuredKafka(tmp_path_factory.mktemp("secured"), settings=settings) as server:
        yield server


def grant(rig, acls):
    async def create(admin):
        for kind, name, pattern, operation in acls:
            user = f"User:{SecuredKafka.username}"
            request = CreateAclsRequest(kind, rig.prefix + name, pattern, user, "*", operation, ALLOW)
            assert (await admin._send_request(request)).creation_responses[0][0] == 0

    rig.admin(create)


def signed_in(secured, mechanism):
    sasl = ["--sasl-mechanism", mechanism, "--sasl-username", secured.username]
    return ["--brokers", secured.sasl_address, "--tls-ca", secured.ca, *sasl]


def test_run_feed_and_record_sign_in_each_their_own_way_and_need_only_the_documented_acls(
    secured, prefix, tmp_path, market
):
    password = {"RESTRIKE_SASL_PASSWORD": secured.password}
    (tmp_path / "password").write_text(secured.password + "\n")
    with Rig(secured.address, prefix, tmp_path) as rig:
        refused = rig.run("run", *signed_in(secured, "PLAIN"), status=1, env=password)
        assert b"Kafka refuses" in refused.stderr
        grant(rig, SERVICE_ACLS)
        copy = rig.start(*market.flags, *signed_in(secured, "SCRAM-SHA-512"), env=password)
        grant(rig, FEED_ACLS)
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
