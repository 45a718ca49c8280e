"""Replaying a third-party REGISTER at the broker."""

import re
import socket
from datetime import UTC, datetime

import pytest

from environment import LOOPBACK
from processes import DEADLINE
from regent import Regent
from sip_message import SipMessage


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
