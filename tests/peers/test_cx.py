"""Recorded Cx requests, and the profiles in the answers against the official schemas."""

import hashlib
from xml.etree import ElementTree

import pytest
from diameter.message import Message

from cscf import Cscf, cer_of, recorded
from environment import DOMAIN, shared
from regent import Regent
from sh_data import assert_valid

VOLTE = "ims.mnc001.mcc001.3gppnetwork.org"
SIM = {"k": "46" * 16, "opc": "cd" * 16}
SCHEMAS = {
    "Rel-7": "CxDataType_Rel7.xsd",
    "Rel-8": "CxDataType_Rel8.xsd",
    "Rel-18": "CxData_Type_Rel18.xsd",
}


def provision(regent, domain, subscribers, profile=None):
    hosts = [f"icscf.{domain}", f"scscf.{domain}", "homestead-1"]
    document = {
        "peers": [{"id": h, "role": "cscf", "diameter_host": h} for h in hosts],
        "filter_sets": [
            {
                "id": "set",
                "number": 4,
                "filter_criteria": [{"priority": 99, "server": "sip:shared"}],
            }
        ],
        "service_profiles": [{"id": "p"} | (profile or {})],
        "subscribers": subscribers,
    }
    return regent.rest("POST", "/v1/apply", document)


def user(name, *more, domain=DOMAIN, **private):
    uris = (f"sip:{name}@{domain}", *more)
    return {
        "id": name,
        "private_identities": [{"id": f"{name}@{domain}"} | private],
        "public_identities": [{"uri": uri, "service_profile": "p"} for uri in uris],
    }


def user_name(answer):
    """The typed answers lack it."""
    (avp,) = answer.find_avps((1, 0))
    return avp.value


@pytest.fixture
def regent(tmp_path):
    with Regent(tmp_path) as node:
        yield node


@pytest.fixture
def scscf(regent):
    provision(regent, DOMAIN, [])
    with Cscf(regent.diameter, recorded("cer_scscf")) as cscf:
        yield cscf


@pytest.mark.parametrize(
    "name", ["cer_icscf", "cer_scscf", "cer_without_host_ip", "clearwater-cer.bin"]
)
def test_a_recorded_cer_is_offered_cx_as_kamailio_needs_it(regent, scscf, name):
    with Cscf(regent.diameter, recorded(name)) as cscf:
        offers = cscf.cea.message.vendor_specific_application_id
        assert (10415, 16777216) in [
            (o.vendor_id, o.auth_application_id) for o in offers
        ]
        assert cscf.ask(recorded("dwr")).message.result_code == 2001


@pytest.mark.parametrize(
    ("name", "result", "scheme"),
    [
        ("mar_aka", 2001, "Digest-AKAv1-MD5"),
        ("mar_unknown", 2001, "Digest-AKAv1-MD5"),
        ("mar_sip_digest", 2001, "SIP Digest"),
        ("mar_no_authorization_header", 2001, "SIP Digest"),
        # Its AUTS is made up.
        ("mar_aka_resync", 5012, None),
        ("mar_digest_md5", 5006, None),
        ("mar_akav2", 5006, None),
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


def test_a_recorded_volte_registration_is_answered_as_fhoss_answered_it(tmp_path):
    subscriber = user("001011234567893", "tel:0198765432100", domain=VOLTE, aka=SIM)
    with Regent(tmp_path, flags={"--domain": VOLTE}) as regent:
        provision(regent, VOLTE, [subscriber])
        with (
            Cscf(regent.diameter, cer_of(f"icscf.{VOLTE}")) as icscf,
            Cscf(regent.diameter, cer_of(f"scscf.{VOLTE}")) as scscf,
        ):
            for cscf, kind in (
                (scscf, "ma"),
                (icscf, "ua"),
                (scscf, "sa"),
                (icscf, "li"),
            ):
                ours = cscf.ask(recorded(f"kamailio-{kind}r.bin"))
                theirs = type(ours)(Message.from_bytes(recorded(f"fhoss-{kind}a.bin")))
                assert ours.result == theirs.result
                assert ours.message.result_code == theirs.message.result_code
                assert [ours.avp(602), ours.avp(607)] == [
                    theirs.avp(602),
                    theirs.avp(607),
                ]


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
        if is_warned:
            with pytest.raises(AssertionError, match="fails to validate"):
                assert_valid(document, shared(f"spec/xsd/{schema}"))
        else:
            assert_valid(document, shared(f"spec/xsd/{schema}"))
    root = ElementTree.fromstring(document)
    assert root.findtext(".//DisplayName") == identity.get("display_name")
    assert root.findtext(".//ServiceInfo") == criterion.get("service_info")
    assert root.findtext(".//SharedIFCSetID") == ("4" if features else None)
