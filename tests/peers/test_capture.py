"""The main run, as tshark and xmllint read it from the wire."""

from collections import Counter
from xml.etree import ElementTree

import pytest

from environment import REPOSITORY
from sh_data import assert_valid
from suites import keep

REGINFO = "{urn:ietf:params:xml:ns:reginfo}reginfo"


@pytest.fixture(scope="module")
def messages(capture):
    return capture.messages()


@pytest.fixture(scope="module")
def bodies(messages):
    """Each XML body, with the name of its root element."""
    found = [body for message in messages for body in message.xml_bodies()]
    return [(ElementTree.fromstring(body).tag, body) for body in found]


def test_the_sip_messages_are_exactly_those_expected(messages):
    seen = Counter(
        (message.field("sip.CSeq.method"), message.field("sip.Status-Code"))
        for message in messages
        if message.protocol == "sip"
    )
    # Registration and deregistration take 1 + 3 each; the rollback 1 + 3 + 2.
    # The watcher's subscription takes 1 SUBSCRIBE and 3 NOTIFYs; the broker's 2 and 2.
    assert seen == {
        ("REGISTER", None): 14,
        ("REGISTER", "200"): 12,
        ("REGISTER", "403"): 2,
        ("SUBSCRIBE", None): 3,
        ("SUBSCRIBE", "200"): 3,
        ("NOTIFY", None): 5,
        ("NOTIFY", "200"): 5,
    }


def test_sip_ran_over_both_transports(messages):
    registers = [m for m in messages if m.field("sip.Method") == "REGISTER"]
    # The S-CSCF's deregistration, and the three requests to the TAS.
    assert Counter(m.transport for m in registers) == {"tcp": 4, "udp": 10}


def test_the_diameter_messages_are_exactly_those_expected(messages):
    seen = Counter(
        (
            int(message.field("diameter.cmd.code")),
            message.field("diameter.flags.request"),
        )
        for message in messages
        if message.protocol == "diameter"
    )
    cer, dwr, dpr, udr, pur, snr, pnr = 257, 280, 282, 306, 307, 308, 309
    # Regent sends a watchdog only if the machine stalls.
    del seen[dwr, "0"], seen[dwr, "1"]
    exchanges = {cer: 1, udr: 8, pur: 3, snr: 2, pnr: 4, dpr: 1}
    assert seen == {
        (command, is_request): count
        for command, count in exchanges.items()
        for is_request in "01"
    }


def test_nothing_is_malformed(capture):
    assert capture.read('_ws.malformed or _ws.expert.severity == "Error"', "-V") == ""


def test_every_xml_body_has_a_schema_below(bodies):
    # Sh-Data: 8 UDAs, 3 PURs, 2 SNAs and 4 PNRs. Service information: two servers
    # in each of two registrations, the TAS's inside a multipart body. Reginfo: three
    # to the watcher, and one from the S-CSCF.
    assert Counter(root for root, _ in bodies) == {
        "Sh-Data": 17,
        REGINFO: 4,
        "ims-3gpp": 4,
    }


@pytest.mark.parametrize(
    ("root", "schema"),
    [
        ("Sh-Data", "ShDataType.xsd"),
        ("Sh-Data", "ShDataType_Rel8.xsd"),
        # reginfo.xsd alone imports a schema by URL.
        (REGINFO, "reginfo-with-gruu.xsd"),
        ("ims-3gpp", "3gpp-ims.xsd"),
    ],
)
@pytest.mark.keeps_documents
def test_each_schema_has_bodies_to_validate(bodies, root, schema):
    documents = [body for name, body in bodies if name == root]
    assert documents
    for document in documents:
        keep(document, schema)


def test_scim_profiles_are_valid(bodies):
    profiles = [
        ElementTree.tostring(profile)
        for _, body in bodies
        for profile in ElementTree.fromstring(body).iter("SCIMServiceProfile")
    ]
    # The UDA, the SNA and two PNRs.
    assert len(profiles) == 4
    for profile in profiles:
        assert_valid(profile, REPOSITORY / "schemas/scim-profile.xsd")
