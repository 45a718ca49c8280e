"""python-diameter as two MMEs, directly and through freeDiameter, as tshark reads it."""

from collections import Counter
from contextlib import ExitStack

import pytest

from capture import Capture
from certificates import Certificates
from cscf import user
from environment import DOMAIN, LOOPBACK
from importing import OPC, K
from mme import INITIAL_ATTACH, REALM, TRACKING_AREA_UPDATE, Mme, apns, checked_sqns
from namespaces import FAR
from relay import PORT, RELAY, Link, Relayed
from scim import HSS

IMSI = "001010000000001"
SIM = {"k": K, "opc": OPC}
# The first is in the home network, 001 01, and the second in 310 410.
MMES = {f"one.{REALM}": b"\x00\xf1\x10", f"two.{REALM}": b"\x13\x00\x14"}
NETWORK = {
    "peers": [{"id": host, "role": "mme", "diameter_host": host} for host in MMES],
    "service_profiles": [{"id": "p"}],
    "data_profiles": [{"id": "volte", "apns": [{"name": "internet"}, {"name": "ims"}]}],
    "subscribers": [
        user("bob", imsi=IMSI, aka=SIM, data_profile="volte")
        | {"msisdns": ["15550101"]}
    ],
}
ULR, CLR, AIR = "316", "317", "318"
MME_UPDATE_PROCEDURE, SUBSCRIPTION_WITHDRAWAL = 0, 2
UNKNOWN_EPS_SUBSCRIPTION = 5420


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


def attach_move_and_suspend(regent, first, second):
    def serving():
        return [
            one["mme"] for one in regent.identity(f"sip:bob@{DOMAIN}")["attachments"]
        ]

    sqns = checked_sqns(first.authenticate(3), SIM, first.plmn)
    assert apns(first.update_location(INITIAL_ATTACH)) == [("internet", 9), ("ims", 5)]
    assert serving() == [first.host]

    sqns += checked_sqns(second.authenticate(1), SIM, second.plmn)
    assert [sqn >> 5 for sqn in sqns] == [1, 2, 3, 4]
    moved = second.update_location(TRACKING_AREA_UPDATE)
    assert apns(moved) == [("internet", 9), ("ims", 5)]
    assert first.next_cancellation() == MME_UPDATE_PROCEDURE
    assert serving() == [second.host]

    regent.rest("POST", "/v1/subscribers/bob/suspend")
    assert second.next_cancellation() == SUBSCRIPTION_WITHDRAWAL
    assert second.authenticate(1).result == UNKNOWN_EPS_SUBSCRIPTION
    assert serving() == []


def assert_is_well_formed(capture, hops):
    capture.synchronise(b"end of the run")
    assert capture.stop() == 0, capture.output()
    seen = Counter(
        (message.field("diameter.cmd.code"), message.field("diameter.flags.request"))
        for message in capture.messages()
        if message.field("diameter.applicationId") == "16777251"
    )
    assert seen == {
        (command, is_request): count * hops
        for command, count in {AIR: 3, ULR: 2, CLR: 2}.items()
        for is_request in "01"
    }
    assert capture.read('_ws.malformed or _ws.expert.severity == "Error"', "-V") == ""
    numbers = capture.read("e164.msisdn", "-T", "fields", "-e", "e164.msisdn")
    assert set(numbers.split()) == {"15550101"}


def test_a_device_attaches_moves_and_is_suspended(regent, tmp_path, cleanup):
    regent.rest("POST", "/v1/apply", NETWORK)
    ports = [("tcp", regent.diameter, "diameter")]
    capture = cleanup.enter_context(Capture(tmp_path, ports))
    capture.synchronise(b"start of the run")
    with ExitStack() as connections:
        mmes = [
            connections.enter_context(
                Mme(host, IMSI, plmn, f"hss.{REALM}", LOOPBACK, regent.diameter)
            )
            for host, plmn in MMES.items()
        ]
        attach_move_and_suspend(regent, *mmes)
    assert_is_well_formed(capture, hops=1)


@pytest.mark.parametrize("link", [Link(True, False), Link(False, False)], ids=str)
def test_the_same_happens_through_a_relay(link, tmp_path, cleanup):
    keys = Certificates(tmp_path, [HSS, RELAY])
    network = Relayed(tmp_path, link, keys, cleanup, guests=list(MMES))
    network.regent.rest("POST", "/v1/apply", NETWORK)
    ports = [("tcp", PORT, "diameter")]
    capture = cleanup.enter_context(Capture(tmp_path, ports, is_isolated=True))
    capture.synchronise(b"start of the run")
    mmes = []
    for host, plmn in MMES.items():
        mmes.append(cleanup.enter_context(Mme(host, IMSI, plmn, RELAY, FAR, PORT)))
        network.wait_until_open(host)
    attach_move_and_suspend(network.regent, *mmes)
    assert_is_well_formed(capture, hops=2)
