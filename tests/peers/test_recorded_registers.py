"""Third-party REGISTERs that other S-CSCFs sent or published."""

import re
import socket
from datetime import UTC, datetime

import pytest

from environment import LOOPBACK, shared
from processes import DEADLINE
from regent import Regent
from sip_message import SipMessage

CAPTURES = "peers/kamailio/captures"
PREFIX = "third_party_register_"


def pytest_generate_tests(metafunc):
    if "recording" in metafunc.fixturenames:
        files = sorted(shared(CAPTURES).glob(f"{PREFIX}*.sip"))
        assert files, f"{shared(CAPTURES)} has no third-party REGISTERs"
        names = [file.stem.removeprefix(PREFIX) for file in files]
        metafunc.parametrize("recording", files, ids=names)


@pytest.fixture
def regent(tmp_path):
    """A node for each test, because several recordings name the same user."""
    with Regent(tmp_path) as node:
        yield node


def provision(regent: Regent, user: str) -> None:
    """Without criteria, so that nothing is sent to the addresses in a recording."""
    subscriber = {
        "id": "user",
        "private_identities": [{"id": "user@ims.example.org"}],
        "public_identities": [{"uri": user, "service_profile": "empty"}],
    }
    document = {
        "peers": [{"id": "scscf", "role": "cscf"}],
        "service_profiles": [{"id": "empty"}],
        "subscribers": [subscriber],
    }
    regent.rest("POST", "/v1/apply", document)


def exchange_over_udp(regent: Regent, request: bytes) -> bytes:
    with socket.socket(type=socket.SOCK_DGRAM) as scscf:
        scscf.settimeout(DEADLINE)
        scscf.connect((LOOPBACK, regent.broker))
        # The response goes to the port in the top Via.
        via = f"\nVia: SIP/2.0/UDP {LOOPBACK}:{scscf.getsockname()[1]}".encode()
        request, found = re.subn(rb"\nVia: SIP/2.0/UDP [^;\r]+", via, request, count=1)
        assert found, "the recording has no Via for UDP"
        scscf.send(request)
        return scscf.recv(65535)


def exchange_over_tcp(regent: Regent, request: bytes) -> bytes:
    with socket.create_connection((LOOPBACK, regent.broker), DEADLINE) as scscf:
        scscf.sendall(request)
        response = b""
        while b"\r\n\r\n" not in response:
            segment = scscf.recv(65535)
            assert segment, f"Regent closed the connection after {response!r}"
            response += segment
        return response


def assert_accepted(regent: Regent, request: bytes, response: bytes) -> dict:
    """Returns the user's state."""
    assert response.startswith(b"SIP/2.0 200 "), response.decode()
    for name in ("Call-ID", "CSeq", "Expires"):
        assert SipMessage(response).header(name) == SipMessage(request).header(name)
    status = regent.identity(SipMessage(request).uri("To"))
    if expires := int(SipMessage(request).header("Expires")):
        assert status["state"] == "registered"
        assert status["scscf_name"] == SipMessage(request).uri("Contact")
        left = datetime.fromisoformat(status["expires_at"]) - datetime.now(UTC)
        assert left.total_seconds() == pytest.approx(expires, abs=DEADLINE)
    else:
        assert status["state"] == "not_registered"
    return status


def test_kamailios_register_is_accepted(regent, recording):
    request = recording.read_bytes()
    provision(regent, SipMessage(request).uri("To"))
    if recording.stem.removeprefix(PREFIX).startswith(("refresh", "deregister")):
        initial = shared(f"{CAPTURES}/{PREFIX}plain.sip").read_bytes()
        assert SipMessage(initial).uri("To") == SipMessage(request).uri("To")
        assert_accepted(regent, initial, exchange_over_udp(regent, initial))

    status = assert_accepted(regent, request, exchange_over_udp(regent, request))

    body = request.partition(b"\r\n\r\n")[2]
    included = (
        [SipMessage(body).uri("Contact")] if body.startswith(b"REGISTER ") else []
    )
    assert [binding["contact"] for binding in status["bindings"]] == included


def test_sylantros_register_is_accepted(regent):
    document = shared("spec/sources/sylantro-isc.txt").read_text(encoding="utf-8")
    # The last heading, since the table of contents has the first.
    section = document.rpartition("\n4.2 ")[2].partition("\n4.3 ")[0]
    found = re.search(r"^REGISTER .*?(?=^```)", section, re.MULTILINE | re.DOTALL)
    assert found, "section 4.2 has no REGISTER"
    request = "\r\n".join(
        [*found[0].splitlines(), "Content-Length: 0", "", ""]
    ).encode()
    assert SipMessage(request).header("Via").startswith("SIP/2.0/TCP ")
    assert "branch" not in SipMessage(request).header("Via")
    provision(regent, SipMessage(request).uri("To"))

    status = assert_accepted(regent, request, exchange_over_tcp(regent, request))

    assert status["state"] == "registered"
