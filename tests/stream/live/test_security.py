"""TLS, SASL and ACLs against a real broker."""

import base64
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import orjson
import pytest
from aiokafka.admin import NewTopic
from aiokafka.protocol.admin import CreateAclsRequest

from tests.servers import Certificates, SecuredKafka, wait_until
from tests.servers.system import HOST
from tests.stream.live.harness import DEADLINE, Rig, restrike
from tests.stream.live.market import ny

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
    settings = {"authorizer.class.name": authorizer, "super.users": "User:ANONYMOUS;User:CN=Test server"}
    folder = tmp_path_factory.mktemp("secured")
    settings |= {"ssl.truststore.type": "PEM", "ssl.truststore.location": folder / "tls" / "ca.pem"}
    with SecuredKafka(folder, settings=settings | {"listener.name.ssl.ssl.client.auth": "required"}) as server:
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
    own = secured.certificates
    certified = ["--tls-ca", secured.ca, "--tls-cert", own.certificate, "--tls-key", own.key]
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
            in rig.run("record", tmp_path / "b", "--brokers", secured.tls_address, *certified).stderr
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


def token(seconds):
    now = time.time()
    parts = ({"alg": "none"}, {"sub": SecuredKafka.username, "iat": now - 100, "exp": now + seconds})
    return ".".join(base64.urlsafe_b64encode(orjson.dumps(part)).decode().rstrip("=") for part in parts) + "."


@pytest.fixture
def provider():
    """A stand-in for an identity provider, whose tokens last four seconds."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = self.rfile.read(int(self.headers["Content-Length"]))
            is_known = self.headers["Authorization"] == f"Basic {base64.b64encode(b'desk:s%2Fcret').decode()}"
            server.asked.append(form)
            self.send_response(200 if is_known else 401)
            self.end_headers()
            self.wfile.write(
                orjson.dumps({"access_token": token(4), "expires_in": 4} if is_known else {"error": "invalid_client"})
            )

    with HTTPServer((HOST, 0), Handler) as server:
        server.asked, url = [], f"http://{HOST}:{server.server_port}/token"
        server.flags = ["--sasl-token-url", url, "--sasl-username", "desk", "--sasl-scope", "kafka"]
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def with_tokens(secured):
    return ["--brokers", secured.sasl_address, "--tls-ca", secured.ca, "--sasl-mechanism", "OAUTHBEARER"]


def test_tokens_are_renewed_and_no_message_is_lost(secured, provider, prefix, tmp_path, market):
    flags, middle = [*market.flags, *with_tokens(secured), *provider.flags], ny(0, 10, 5)
    with Rig(secured.address, prefix, tmp_path) as rig:
        refused = rig.run("run", *flags, status=1, env={"RESTRIKE_SASL_PASSWORD": "not-the-one"}).stderr
        assert (b"refuses a token to desk: 'invalid_client'" in refused, b"not-the-one" in refused) == (True, False)
        grant(rig, SERVICE_ACLS)
        copy = rig.start(*flags, env={"RESTRIKE_SASL_PASSWORD": "s/cret"})
        rig.play(market.between(None, middle), middle)
        rig.expect(market.until(middle))
        asked = len(provider.asked)
        wait_until(lambda: len(provider.asked) >= asked + 3, DEADLINE, "the first tokens to expire")
        rig.play(market.between(middle, market.end), market.end)
        rig.expect(market.expected)
        assert set(provider.asked) == {b"grant_type=client_credentials&scope=kafka"}
        assert not any(secret in copy.output for secret in ("s/cret", token(0)[:18]))


def test_a_token_that_is_refused_is_named_until_its_file_is_renewed(secured, prefix, tmp_path, market):
    (path := tmp_path / "token").write_text(token(-50))
    with Rig(secured.address, prefix, tmp_path) as rig:
        grant(rig, SERVICE_ACLS)
        copy = rig.start(*market.flags, *with_tokens(secured), "--sasl-token-file", path, ready=False)
        copy.wait_for("it refuses the token")
        path.write_text(token(600) + "\n")
        copy.wait_for("ready")


def test_a_limit_that_cannot_be_seen_is_found_by_halving(secured, prefix, tmp_path, market):
    with Rig(secured.address, prefix, tmp_path) as rig:
        grant(rig, SERVICE_ACLS)  # with no DescribeConfigs
        small = NewTopic(prefix + "rejects", 1, 1, topic_configs={"max.message.bytes": "256000"})
        rig.admin(lambda admin: admin.create_topics([small]))
        rig.start(*market.flags, *signed_in(secured, "PLAIN"), env={"RESTRIKE_SASL_PASSWORD": secured.password})
        rig.send("quotes", b"x" * 600_000)
        rig.play(market.rows, market.end)
        rig.expect(market.expected)
        assert [reject["truncated"] for reject in rig.messages("rejects")] == [True]


def test_a_client_certificate_that_is_refused_is_named(secured, tmp_path):
    flags, stranger = ["--brokers", secured.tls_address, "--tls-ca", secured.ca], Certificates(tmp_path)
    for own in ([], ["--tls-cert", stranger.certificate, "--tls-key", stranger.key]):
        assert b"wants a client certificate that it trusts" in restrike("run", *flags, *own, status=1).stderr
