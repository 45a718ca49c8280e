"""A live Kamailio IMS on Regent."""

from contextlib import ExitStack

import pytest

from call_lab import ALICE, answer_to, invites
from environment import DOMAIN, LOOPBACK
from kamailio import PORTS, KamailioLab
from regent import identity_path
from reginfo import Reginfo
from roles import b2bua, callee, caller, hang_up, proxy
from sipp import Address

BOB = f"sip:bob@{DOMAIN}"


@pytest.fixture
def ims(tmp_path):
    with ExitStack() as cleanup:
        yield KamailioLab(tmp_path, cleanup)


def set_bobs_identities(ims, *uris):
    identities = [{"uri": uri, "service_profile": "plain"} for uri in (BOB, *uris)]
    ims.regent.rest("PATCH", "/v1/subscribers/bob", {"public_identities": identities})


def test_three_phones_register_and_one_subscribes_and_calls_through_a_server(ims):
    # Where examples/kamailio.yaml has Alice's servers.
    ims.addresses["voicemail"] = Address(25080, "udp")
    ims.addresses["tas"] = Address(25081, "udp")
    ims.start("scscf")
    ims.start("icscf")

    def play(peer, scenario, user, at="scscf"):
        options = ["-s", user, "-au", f"{user}@{DOMAIN}", "-ap", "secret"]
        options += ["-auth_uri", DOMAIN]
        ims.finish(ims.play(peer, f"kamailio/{scenario}", PORTS[at], *options))

    server = ims.server("voicemail", "kamailio/as_register")
    play("phone", "register_digest", "alice")
    ims.finish(server)
    play("other_phone", "register_digest", "bob", at="icscf")
    play("third_phone", "register_aka", "carol")
    play("phone", "subscribe", "alice")

    server = ims.server("tas", "kamailio/as_proxy")
    bob = ims.server("other_phone", "kamailio/answer")
    play("phone", "call", "bob")
    ims.finish(server, bob)
    for user in ("alice", "bob", "carol"):
        status = ims.regent.identity(f"sip:{user}@{DOMAIN}")
        assert (status["state"], status["source"]) == ("registered", "cx")


@pytest.mark.keeps_documents
def test_a_registration_and_its_end_over_rest_reach_the_whole_chain(ims):
    names = ("tas", "voicemail")
    peer = {"role": "application_server", "trusted": True, "watch": "all"}
    register = {"priority": 1, "trigger": {"method": "REGISTER"}}
    broker = {"server": f"sip:{LOOPBACK}:{ims.regent.broker}"}
    group = {"servers": [ims.uris[name] for name in names]}
    profile = {
        "id": "plain",
        "filter_criteria": [register | broker],
        "scim": {"filter_criteria": [register | group]},
    }
    peers = [peer | {"id": "watcher", "uri": ims.uris["watcher"]}]
    ims.regent.rest(
        "POST", "/v1/apply", {"peers": peers, "service_profiles": [profile]}
    )
    set_bobs_identities(ims, "tel:+15550101")
    ims.start("scscf", OPEN_SUBSCRIBE=1)
    ims.start("icscf")
    servers = [ims.server(name, "any_server") for name in names]

    assert ims.register("bob").status == 200
    for server in servers:
        (register,) = ims.requests(server, 1)
        assert (register.uri("To"), register.header("Expires")) == (BOB, "720")

    # The contact comes from Kamailio's own reg event, which the broker follows.
    watcher = ims.watch("bob")
    contact = f"sip:bob@{LOOPBACK}:{ims.addresses['phone'].port}"
    state, contacts = Reginfo(ims.requests(watcher, 2)[1].body).registrations()[BOB]
    assert (state, list(contacts)) == ("active", [contact])
    assert contact in ims.command("scscf", "ulscscf.showimpu", BOB)

    ims.regent.rest("DELETE", f"{identity_path(BOB)}/registration?event=rejected")
    for server in servers:
        assert ims.requests(server, 2)[1].header("Expires") == "0"
    last = ims.requests(watcher, 3)[2]
    assert last.header("Subscription-State").startswith("terminated")
    gone = ("terminated", {contact: "rejected"})
    assert Reginfo(last.body).registrations() == {BOB: gone, "tel:+15550101": gone}
    ims.regent.wait_for_output("RTR accepted")
    ims.wait_for(
        "Kamailio to drop the contact",
        lambda: contact not in ims.command("scscf", "ulscscf.showimpu", BOB),
    )
    assert ims.regent.identity(BOB)["state"] == "not_registered"


def test_a_call_goes_from_kamailio_through_the_broker_and_its_servers(ims):
    invite = {"trigger": {"method": "INVITE"}}
    broker = {"priority": 1, "server": f"sip:{LOOPBACK}:{ims.regent.broker}"}
    servers = [
        invite | {"priority": priority, "servers": [ims.uris[name]]}
        for priority, name in enumerate(("tas", "voicemail"))
    ]
    profiles = [
        {"id": "with-servers"},
        {
            "id": "plain",
            "filter_criteria": [invite | broker],
            "scim": {"filter_criteria": servers},
        },
    ]
    ims.regent.rest("POST", "/v1/apply", {"service_profiles": profiles})
    ims.start("scscf")
    assert ims.register("alice", at="scscf").status == 200
    assert ims.register("bob", at="scscf", peer="other_phone").status == 200

    others = [ims.act("tas", proxy("tas")), ims.act("voicemail", b2bua("voicemail"))]
    bob = ims.act("other_phone", callee())
    route = f"Route: <sip:orig@{LOOPBACK}:{PORTS['scscf']};lr>"
    script = hang_up(caller(BOB, ALICE, route, f"P-Asserted-Identity: <{ALICE}>"))
    alice = ims.act("phone", script, PORTS["scscf"])
    ims.finish(alice, bob, *others)
    assert invites(bob)[0].values("Seen-By") == ["tas", "voicemail"]
    assert b"o=callee" in answer_to(alice).body


def register_once_forgotten(ims):
    """Kamailio keeps a profile, whatever an SAA says, until its timer removes it."""
    ims.wait_for(
        "Kamailio to forget the user",
        lambda: "state:" not in ims.command("scscf", "ulscscf.showimpu", BOB),
    )
    return ims.register("bob", at="scscf").header("P-Associated-URI")


def test_a_changed_profile_makes_the_user_register_again(ims):
    ims.start("scscf")
    assert "tel:" not in register_once_forgotten(ims)
    set_bobs_identities(ims, "tel:+15550199")
    ims.regent.wait_for_output("RTR accepted")
    assert ims.regent.identity(BOB)["state"] == "not_registered"
    assert "tel:+15550199" in register_once_forgotten(ims)


def test_a_ppr_times_out_and_leaves_the_user_registered(ims):
    ims.regent.rest("PATCH", "/v1/peers/scscf", {"cx": {"profile_change": "push"}})
    ims.start("scscf")
    assert "tel:" not in register_once_forgotten(ims)
    set_bobs_identities(ims, "tel:+15550199")
    ims.regent.wait_for_output("PPR not answered")
    assert ims.regent.identity(BOB)["state"] == "registered"
    assert ims.register("bob", 0, at="scscf").status == 200
    assert ims.regent.identity(BOB)["state"] == "not_registered"
    assert "tel:+15550199" in register_once_forgotten(ims)


def test_the_hss_chooses_the_scheme_when_kamailio_leaves_it_open(ims):
    ims.start("scscf", AUTH="HSS-Selected")
    ims.start("icscf")
    assert ims.register("bob").status == 200
    assert ims.register("carol", peer="other_phone").status == 200
    (carol,) = ims.regent.rest("GET", "/v1/subscribers/carol")["private_identities"]
    assert carol["aka"]["sqn"] == 63


def test_digest_md5_works_once_it_is_allowed_and_each_refusal_is_one_log_line(ims):
    ims.start("scscf", AUTH="MD5")
    assert ims.register("bob", at="scscf").status == 403
    (line,) = ims.regent.wait_for_output(".*MAR refused.*")
    assert all(part in line for part in ("cx.clear_passwords", BOB, "scscf"))
    ims.regent.rest("PATCH", "/v1/peers/scscf", {"cx": {"clear_passwords": True}})
    assert ims.register("bob", at="scscf").status == 200
    assert "secret" not in ims.regent.output()
