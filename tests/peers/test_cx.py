"""Kamailio's recorded Cx requests, and the profiles that an official schema refuses."""

import hashlib
from xml.etree import ElementTree

import pytest
from diameter.message import Message

from cscf import SIM, Cscf, assert_is_offered_cx, provision, recorded, user
from environment import DOMAIN
from suites import keep

SCHEMAS = {
    "Rel-7": "CxDataType_Rel7.xsd",
    "Rel-8": "CxDataType_Rel8.xsd",
    "Rel-18": "CxData_Type_Rel18.xsd",
}


def user_name(answer):
    """The typed answers lack it."""
    (avp,) = answer.find_avps((1, 0))
    return avp.value


@pytest.fixture
def scscf(regent):
    provision(regent, DOMAIN, [])
    with Cscf(regent.diameter, recorded("cer_scscf")) as cscf:
        yield cscf


@pytest.mark.parametrize("name", ["cer_icscf", "cer_scscf", "cer_without_host_ip"])
def test_a_recorded_cer_is_offered_cx_as_kamailio_needs_it(regent, scscf, name):
    assert_is_offered_cx(regent, recorded(name))


@pytest.mark.parametrize(
    ("name", "result", "scheme"),
    [
        ("mar_aka", 2001, "Digest-AKAv1-MD5"),
        ("mar_akav2", 2001, "Digest-AKAv2-MD5"),
        ("mar_unknown", 2001, "Digest-AKAv1-MD5"),
        ("mar_sip_digest", 2001, "SIP Digest"),
        ("mar_no_authorization_header", 2001, "SIP Digest"),
        # Its AUTS is made up.
        ("mar_aka_resync", 5012, None),
        ("mar_digest_md5", 5006, None),
        ("mar_cablelabs", 5006, None),
        ("mar_tispan", 5006, None),
    ],
)
def test_a_recorded_mar_gets_its_answer(regent, scscf, name, result, scheme):
    private = Message.from_bytes(recorded(name)).user_name
    assert scscf.ask(recorded(name)).result == 5001
    provision(regent, DOMAIN, [user(private.split("@")[0], password="pw", aka=SIM)])
    answer = scscf.ask(recorded(name))
    maa = answer.message
    assert (answer.result, user_name(maa), answer.avp(601)) == (
        result,
        private,
        f"sip:{private}",
    )

    def values(*path):
        return [avp.value for avp in maa.find_avps((612, 10415), *path)]

    assert values((608, 10415)) == ([scheme] if scheme else [])
    if scheme == "SIP Digest":
        ha1 = hashlib.md5(f"{private}:{DOMAIN}:pw".encode()).hexdigest()
        assert values((635, 10415), (121, 0)) == [ha1]
    elif scheme:
        sizes = [len(values((code, 10415))[0]) for code in (609, 610, 625, 626)]
        assert sizes == [32, 8, 16, 16]
    else:
        assert maa.find_avps((281, 0))


@pytest.mark.parametrize(
    ("name", "who", "state"),
    [
        ("sar_registration", "all_three", "registered"),
        ("sar_re_registration", "always", "registered"),
        ("sar_unregistered_user", "absent", "unregistered"),
        ("sar_user_deregistration", "plain", "not_registered"),
    ],
)
def test_a_recorded_sar_gets_its_answer(regent, scscf, name, who, state):
    provision(regent, DOMAIN, [user(who)])
    answer = scscf.ask(recorded(name))
    answer.assert_complete()
    assert (answer.result, user_name(answer.message)) == (2001, f"{who}@{DOMAIN}")
    assert (answer.avp(606) is None) == (state == "not_registered")
    assert regent.identity(f"sip:{who}@{DOMAIN}")["state"] == state


def test_recorded_uars_and_an_lir_follow_the_assignment(regent, scscf):
    provision(regent, DOMAIN, [user("ivy")])
    with Cscf(regent.diameter, recorded("cer_icscf")) as icscf:

        def answers():
            names = ("uar", "uar_deregistration", "lir")
            return [
                (a.result, a.avp(602)) for a in (icscf.ask(recorded(n)) for n in names)
            ]

        assert answers() == [(2001, None), (5003, None), (5003, None)]
        scscf.profile(f"sip:ivy@{DOMAIN}", 0)
        assert answers() == [(code, "sip:scscf") for code in (2002, 2001, 2001)]


EVERY_TRIGGER = {
    "any": [
        {"register": ["initial", "refresh"]},
        {"not": {"header": {"name": "X", "value": "<a&b>"}}},
        {"all": [{"sdp": {"line": "m"}}, {"request_uri": "x"}, {"method": "INVITE"}]},
        {"session_case": "originating_unregistered"},
    ]
}
RICH_CRITERION = {
    "trigger": EVERY_TRIGGER,
    "service_info": "]]> & <",
    "profile_part": "registered",
    "include_register_request": True,
    "include_register_response": True,
}
RICH_IDENTITY = {
    "display_name": "A & <B>",
    "alias_group": "a",
    "service_level_trace_info": "t",
    "extended_priorities": [{"namespace": "wps", "level": "1"}],
}
CASES = {
    "plain": ({}, {}, []),
    "rich": (RICH_CRITERION, RICH_IDENTITY, []),
    "barred": ({}, {"barred": True}, []),
    "psi": ({}, {"psi": "active"}, []),
    "psis": ({}, {"psi": "active", "uri": "sip:psis!.*!@x"}, []),
    "range": ({}, {"uri": "sip:range!.*!@x"}, ["Rel-7"]),
    "priority": ({}, {"service_priority_level": 1}, ["Rel-8"]),
    "diverted": (
        {"trigger": {"session_case": "originating_diverted"}},
        {},
        ["Rel-7", "Rel-8"],
    ),
    "ipv6": ({"server": "sip:[::1]:5060"}, {}, list(SCHEMAS)),
    "digits": ({}, {"psi": "active", "uri": "sip:digits![0-9]*!@x"}, list(SCHEMAS)),
}


@pytest.mark.parametrize("features", [0, 3])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.keeps_documents
def test_provisioning_warns_exactly_when_a_schema_refuses(
    regent, scscf, case, features
):
    criterion, identity, refusing = CASES[case]
    place = {"access_type": "ADSL", "access_info": "i", "access_value": "v"}
    imsi = f"00101{list(CASES).index(case):010}"
    subscriber = user(case, f"sip:{case}@x", imsi=imsi, reference_location=place)
    subscriber["public_identities"][1] |= identity
    profile = {
        "filter_sets": ["set"],
        "subscribed_media_profile": 2,
        "filter_criteria": [{"priority": 1, "server": "sip:as"} | criterion],
    }
    warnings = provision(regent, DOMAIN, [subscriber], profile)["warnings"]
    document = scscf.profile(f"sip:{case}@x", features)

    for release, schema in SCHEMAS.items():
        is_warned = any(
            release in w["detail"] or "libxml2" in w["detail"] for w in warnings
        )
        assert is_warned == (release in refusing)
        keep(document, schema, is_valid=not is_warned)
    root = ElementTree.fromstring(document)
    assert root.findtext(".//DisplayName") == identity.get("display_name")
    assert root.findtext(".//ServiceInfo") == criterion.get("service_info")
    assert root.findtext(".//SharedIFCSetID") == ("4" if features else None)
