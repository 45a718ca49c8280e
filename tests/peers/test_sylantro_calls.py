"""Call flows of the Sylantro document, under the criteria of examples/sylantro.yaml.

One SIPp plays one call, so `foo` is the server's originating side and `bar` the other.
"""

from contextlib import ExitStack

import pytest
import yaml

from call_lab import ALICE, BOB, CAROL, CallLab, answer_to, invites
from environment import DOMAIN, REPOSITORY
from roles import (
    Script,
    absent_callee,
    b2bua,
    callee,
    caller,
    hang_up,
    join,
    sdp,
    send_on,
)

OUTSIDER = f"sip:+12122341111@{DOMAIN}"
PILOT = f"sip:+14085559000@{DOMAIN}"


@pytest.fixture
def centrex(tmp_path):
    with ExitStack() as cleanup:
        lab = CallLab(tmp_path, cleanup)
        text = (REPOSITORY / "examples/sylantro.yaml").read_text()
        for user, name in (("orig@", "foo"), ("term@", "bar"), ("sip:", "baz")):
            place = lab.uris[name].removeprefix("sip:")
            text = text.replace(f"{user}127.0.0.1:5081", user + place)
        (profile,) = yaml.safe_load(text)["service_profiles"]
        for user in ("alice", "bob"):
            lab.provision(user, profile)
            server = lab.server("baz", "any_server")
            lab.register(user)
            assert lab.requests(server, 1)[0].uri("Contact") == lab.uris["registrar"]
            server.stop()
            lab.players.remove(server)
        lab.register("carol")
        yield lab


def from_outside():
    asserted = f"P-Asserted-Identity: <{OUTSIDER}>"
    return ("alice", hang_up(caller(BOB, OUTSIDER, asserted)))


def test_4_3_one_extension_calls_another(centrex):
    asserted = f"P-Asserted-Identity: <{ALICE}>"
    players = centrex.perform(
        ("alice", hang_up(centrex.alice_calls(f"sip:2000@{DOMAIN};user=phone"))),
        foo=b2bua("foo", BOB, asserted),
        bar=b2bua("bar", BOB, asserted),
        bob=callee(),
    )
    foo, bar, bob = (invites(players[name])[0] for name in ("foo", "bar", "bob"))
    assert foo.values("Route")[0].startswith("<sip:orig@")
    assert bar.values("Route")[0].startswith("<sip:term@")
    assert foo.values("Route")[1] != bar.values("Route")[1]
    assert foo.header("P-Charging-Vector") == bar.header("P-Charging-Vector")
    assert (bar.request_uri, bob.values("Seen-By")) == (BOB, ["foo", "bar"])


def test_4_7_the_server_cancels_and_uses_its_route_again_for_voice_mail(centrex):
    bar = send_on(Script().receive("INVITE", "in").answer(100), "ring", BOB)
    leg = ("Route: [$in_onward]", "[$ring_from]")
    bar.receive(180, "ring").pause(300)
    bar.request("CANCEL", BOB, "ring", *leg, f"To: <{BOB}>").receive(200).receive(487)
    bar.request("ACK", BOB, "ring", *leg, "[$ring_to]")
    diversion = f"Diversion: <{BOB}>;reason=no-answer;counter=1"
    join(send_on(bar, "mail", PILOT, diversion), "mail")
    players = centrex.perform(
        from_outside(), bar=bar, bob=absent_callee(), gateway=callee("mail")
    )
    (deposit,) = invites(players["gateway"])
    assert (deposit.request_uri, deposit.uri("Diversion")) == (PILOT, BOB)
    assert b"o=mail" in answer_to(players["alice"]).body


def test_4_9_all_calls_are_forwarded(centrex):
    diversion = f"Diversion: <{BOB}>;reason=do-not-disturb;counter=1"
    bar = b2bua("bar", CAROL, diversion)
    players = centrex.perform(from_outside(), bar=bar, carol=callee())
    assert invites(players["carol"])[0].uri("Diversion") == BOB
    (record,) = centrex.records()
    assert [server["served_user"] for server in record["servers"]] == [BOB]


def test_4_11_click_to_call_does_not_come_back_to_the_server(centrex):
    media = f"sip:dialog@{DOMAIN}"
    legs = {
        "own": (ALICE, "no_orig_and_term", ""),
        "media": (media, "no_orig", sdp("alice", 2000)),
        "far": (CAROL, "no_orig", sdp("alice", 2000)),
    }
    server, place = Script(), centrex.uris["registrar"].removeprefix("sip:")
    for leg, (uri, service, body) in legs.items():
        route = f"Route: <sip:isc@{place};service={service};lr>"
        asserted = "" if uri == media else f"P-Asserted-Identity: <{ALICE}>"
        server.invite(uri, leg, ALICE, route, asserted, body=body)
        server.receive(200, leg).within("ACK", leg, sole=True)
    server.pause(300)
    for leg in legs:
        server.within("BYE", leg, sole=True)
    players = centrex.perform(
        ("foo", server), alice=callee(), gateway=callee(), carol=callee()
    )
    assert invites(players["gateway"])[0].request_uri == media
    assert [record["servers"] for record in centrex.records()] == [[], [], []]
