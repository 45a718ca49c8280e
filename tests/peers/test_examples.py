"""The servers in examples/missed-calls, and webhooks as the standardwebhooks package sees them."""

import base64
import json
import re
import secrets
import socket
import ssl
import sys
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
import yaml
from standardwebhooks import Webhook, WebhookVerificationError

from call_lab import ALICE, BOB, CAROL, CallLab
from certificates import Certificates
from environment import LOOPBACK, REPOSITORY, regent_environment
from processes import DEADLINE, Process, wait_for
from regent import Regent, identity_path
from roles import Script, absent_callee, callee, hang_up, invited, sdp
from sip_message import SipMessage
from sipp import reserve_port

EXAMPLES = REPOSITORY / "examples/missed-calls"
BUSY = f"to bob@example.org: missed call from {ALICE} (busy)"
NO_ANSWER = f"to bob@example.org: missed call from {ALICE} (no answer)"


class Notifiers(CallLab):
    """Set up as in docs/application-servers.md, on free ports. Only Bob has a preference."""

    def __init__(self, directory, cleanup):
        super().__init__(directory, cleanup)
        self.http_port, self.sip_port = (
            cleanup.enter_context(reserve_port()).getsockname()[1] for _ in range(2)
        )
        ports = {"8090": self.http_port, "5090": self.sip_port}
        ports["5070"] = self.regent.broker
        text = (EXAMPLES / "network.yaml").read_text()
        text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda old: str(ports[old[0]]), text)
        document = yaml.safe_load(text)
        document["service_profiles"][0]["scim"]["rna_timer"] = 20
        self.regent.rest("POST", "/v1/apply", document)
        self.secret = document["webhooks"][0]["secret"]
        for user in ("bob", "carol"):
            self.command("subscriber", "plan", user, "missed-calls")
            self.register(user)
        self.prefer(BOB, "bob@example.org")
        limits = ("--read-only", "--service-indication", "missed-calls")
        self.http = self.start(
            "over_http",
            PORT=self.http_port,
            REGENT_URL=self.regent.url,
            REGENT_TOKEN=self.command("token", "create", "missed-calls", *limits),
            WEBHOOK_SECRET=self.secret,
            no_proxy=LOOPBACK,
        )
        self.sip = self.start(
            "over_sip", PORT=self.sip_port, HSS_PORT=self.regent.diameter
        )

    def command(self, *words):
        result = self.regent.command(*words)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def prefer(self, identity, email):
        path = f"{identity_path(identity)}/repository-data/missed-calls"
        self.regent.rest("PUT", path, {"email": email})

    def start(self, name, **settings):
        env = regent_environment() | {key: str(settings[key]) for key in settings}
        command = [sys.executable, EXAMPLES / f"{name}.py"]
        server = Process(command, self.directory / f"{name}.log", env)
        self.cleanup.enter_context(server).wait_for_output("^ready$")
        return server

    def fail_to_reach(self, user, status, *lines):
        """Alice calls. She must get that status, whatever the servers do."""
        uri = {"bob": BOB, "carol": CAROL}[user]
        route = f"Route: <{self.uris['registrar']};orig;lr>"
        headers = (route, f"P-Asserted-Identity: <{ALICE}>", *lines)
        alice = Script().invite(uri, "out", ALICE, *headers, body=sdp("caller", 1000))
        if status == 480:
            alice.receive(180)
        alice.receive(status).request("ACK", uri, "out", "[last_From:]\n[last_To:]")
        phone = absent_callee() if status == 480 else invited().answer(status)
        self.perform(("alice", alice), **{user: phone})

    def assert_both_print(self, *lines):
        """Each server takes Bob's calls in order, so a last one shows that no more is due."""
        self.records()
        if lines:
            for server in (self.http, self.sip):
                server.wait_for_output("^to ", len(lines))
        wait_for("an empty backlog", lambda: not self.backlog())
        self.prefer(BOB, "last@example.org")
        self.fail_to_reach("bob", 486)
        last = BUSY.replace("bob@", "last@")
        for server in (self.http, self.sip):
            server.wait_for_output("^to last@")
            assert server.output().splitlines() == ["ready", *lines, last]

    def backlog(self):
        return self.regent.rest("GET", "/v1/webhooks/missed-calls/status")["waiting"]

    def post(self, event_id, icid, secret=None):
        """The status of the HTTP server's answer to an event of a busy call."""
        bob = {"subscriber": "bob", "identity": BOB, "session_case": "terminating"}
        call = {"icid": icid, "caller": icid, "status": 486, "served_users": [bob]}
        data = {"subscriber": "bob", "call": call | {"caller_is_hidden": False}}
        body, now = json.dumps({"type": "call.ended", "data": data}), datetime.now(UTC)
        signature = Webhook(secret or self.secret).sign(event_id, now, body)
        headers = {
            "webhook-id": event_id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": signature,
        }
        with closing(HTTPConnection(LOOPBACK, self.http_port, DEADLINE)) as http:
            http.request("POST", "/", body, headers)
            return http.getresponse().status


@pytest.fixture
def notifiers(tmp_path):
    with ExitStack() as cleanup:
        yield Notifiers(tmp_path, cleanup)


def new_secret():
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"


@pytest.mark.parametrize(
    ("status", "state", "line"),
    [(486, "busy", BUSY), (480, "no_answer", NO_ANSWER)],
    ids=["busy", "no_answer"],
)
def test_each_server_reports_a_missed_call_once(notifiers, status, state, line):
    notifiers.fail_to_reach("bob", status)
    records = {record["port"]: record for record in notifiers.records()}
    assert records.keys() == {"registrar", "broker"}
    (server,) = records["broker"]["servers"]
    assert (server["call_state"], server["outcome"]) == (state, "refused")
    notifiers.assert_both_print(line)


def test_an_answered_call_is_not_reported(notifiers):
    notifiers.perform(("alice", hang_up(notifiers.alice_calls(BOB))), bob=callee())
    notifiers.assert_both_print()


def test_neither_the_caller_nor_a_callee_without_a_preference_is_told(notifiers):
    notifiers.prefer(ALICE, "alice@example.org")
    notifiers.fail_to_reach("carol", 486)
    notifiers.assert_both_print()


def test_the_http_server_ignores_repetitions_and_refuses_a_wrong_signature(notifiers):
    assert notifiers.post("1", "first") == 204
    assert notifiers.post("1", "same-event") == 204
    assert notifiers.post("2", "first") == 204
    assert notifiers.post("3", "unsigned", new_secret()) == 401
    assert notifiers.post("3", "second") == 204
    assert notifiers.http.wait_for_output(r"from (\S+)") == ["first", "second"]


def test_the_sip_server_answers_a_repeated_invite_alike_and_reports_it_once(notifiers):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(DEADLINE)
        udp.connect((LOOPBACK, notifiers.sip_port))
        answers = []
        for name in ("first", "first", "second"):
            udp.send(
                f"INVITE {BOB} SIP/2.0\r\nv: SIP/2.0/UDP {LOOPBACK};branch=z9hG4bK{name}\r\n"
                f"Route: <sip:{LOOPBACK};call-state=busy;lr>\r\nf: sip:{name};tag=1\r\n"
                f"t: <{BOB}>\r\ni: {name}\r\nCSeq: 1 INVITE\r\n\r\n".encode()
            )
            answers.append(udp.recv(4096))
    assert answers[0] == answers[1]
    assert [SipMessage(answer).status for answer in answers] == [486] * 3
    assert notifiers.sip.wait_for_output(r"from sip:(\S+)", 2) == ["first", "second"]


@contextmanager
def receiver(tls=None):
    """Its port, and the body and headers of each request that it has accepted."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            requests.append((body, dict(self.headers)))
            self.send_response(204)
            self.end_headers()

    with HTTPServer((LOOPBACK, 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        Thread(target=server.serve_forever).start()
        try:
            yield server.server_port, requests
        finally:
            server.shutdown()


def add_webhook(regent, url):
    webhook = {"id": "all", "url": url, "secret": new_secret()}
    regent.rest("POST", "/v1/apply", {"webhooks": [webhook]})
    return Webhook(webhook["secret"])


def test_the_events_of_every_topic_verify_with_their_secret_only(tmp_path):
    with ExitStack() as cleanup:
        port, requests = cleanup.enter_context(receiver())
        lab = CallLab(tmp_path, cleanup)
        webhook = add_webhook(lab.regent, f"http://{LOOPBACK}:{port}/")
        lab.provision("dave", {})
        lab.register("bob")
        lab.regent.store(BOB, "greeting", "<text>Grüß Gott</text>")
        lab.perform(("alice", hang_up(lab.alice_calls(BOB))), bob=callee())
        expected = {
            "provisioning.created",
            "registration.started",
            "repository_data.updated",
            "call.answered",
            "call.ended",
        }
        wait_for(
            f"all of {expected}",
            lambda: expected <= {webhook.verify(*one)["type"] for one in requests},
        )
    for request in requests:
        webhook.verify(*request)
        with pytest.raises(WebhookVerificationError, match="No matching signature"):
            Webhook(new_secret()).verify(*request)


@pytest.mark.parametrize("is_trusted", [True, False], ids=["with", "without"])
def test_https_needs_the_authority_in_ssl_cert_file(tmp_path, monkeypatch, is_trusted):
    certificates = Certificates(tmp_path, ["localhost"])
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(
        certificates.certificate("localhost"), certificates.key("localhost")
    )
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    if is_trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(certificates.authority))
    with receiver(tls) as (port, requests), Regent(tmp_path) as regent:
        webhook = add_webhook(regent, f"https://localhost:{port}/")
        regent.rest("POST", "/v1/apply", {"service_profiles": [{"id": "gold"}]})

        def attempted():
            status = regent.rest("GET", "/v1/webhooks/all/status")
            return (status["last_success_at"] or status["last_failure"]) and status

        status = wait_for("an attempt", attempted)
    if is_trusted:
        assert status["last_failure"] is None
        assert webhook.verify(*requests[0])["type"] == "provisioning.created"
    else:
        assert "UnknownIssuer" in status["last_failure"]
        assert status["waiting"] > 0
        assert not requests
