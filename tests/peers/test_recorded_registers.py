"""Third-party REGISTERs that were recorded from Kamailio."""

from environment import CAPTURES
from registers import assert_accepted, exchange_over_udp, provision
from sip_message import SipMessage

PREFIX = "third_party_register_"


def pytest_generate_tests(metafunc):
    if "recording" in metafunc.fixturenames:
        files = sorted(CAPTURES.glob(f"{PREFIX}*.sip"))
        assert files, f"{CAPTURES} has no third-party REGISTERs"
        names = [file.stem.removeprefix(PREFIX) for file in files]
        metafunc.parametrize("recording", files, ids=names)


def test_kamailios_register_is_accepted(regent, recording):
    request = recording.read_bytes()
    provision(regent, SipMessage(request).uri("To"))
    if recording.stem.removeprefix(PREFIX).startswith(("refresh", "deregister")):
        initial = (CAPTURES / f"{PREFIX}plain.sip").read_bytes()
        assert SipMessage(initial).uri("To") == SipMessage(request).uri("To")
        assert_accepted(regent, initial, exchange_over_udp(regent, initial))

    status = assert_accepted(regent, request, exchange_over_udp(regent, request))

    body = request.partition(b"\r\n\r\n")[2]
    included = (
        [SipMessage(body).uri("Contact")] if body.startswith(b"REGISTER ") else []
    )
    assert [binding["contact"] for binding in status["bindings"]] == included
