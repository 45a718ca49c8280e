"""The figures of the MSF agreement, with SIPp as phones, proxies and B2BUAs."""

from contextlib import ExitStack

import pytest

from call_lab import BOB, CallLab, answer_to, invites
from regent import identity_path
from roles import (
    CONTACT,
    VIA,
    absent_callee,
    b2bua,
    callee,
    hang_up,
    invited,
    proxy,
    sdp,
)

INVITE = {"method": "INVITE"}
KINDS = pytest.mark.parametrize("kind", [proxy, b2bua])


@pytest.fixture
def calls(tmp_path):
    with ExitStack() as cleanup:
        lab = CallLab(tmp_path, cleanup)
        lab.register("bob")
        yield lab


def ifcs(calls, *servers):
    return {
        "filter_criteria": [
            {"priority": priority, "server": calls.uris[name], "trigger": INVITE}
            for priority, name in enumerate(servers)
        ]
    }


def brokered(calls, *groups, trigger=INVITE):
    criteria = [
        {
            "priority": priority,
            "servers": [calls.uris[name] for name in group.split()],
            "trigger": trigger,
        }
        for priority, group in enumerate(groups)
    ]
    scim = {"rna_timer": 10, "filter_criteria": criteria}
    return ifcs(calls, "broker") | {"scim": scim}


def call_bob(calls, **servers):
    """Returns the players, once Alice and Bob have had each other's SDP."""
    alice = hang_up(calls.alice_calls(BOB))
    players = calls.perform(("alice", alice), bob=callee(), **servers)
    (invite,) = invites(players["bob"])
    assert invite.values("Seen-By") == list(servers)
    assert b"o=caller" in invite.body
    assert b"o=callee" in answer_to(players["alice"]).body
    return players


def assert_invoked_from(calls, player, port, role):
    (invite,) = invites(player)
    top, back, *_ = invite.values("Route")
    assert top == f"<{player.address.uri};role={role};lr>"
    assert back.endswith(f"@{calls.uris[port].removeprefix('sip:')};lr>")


@KINDS
def test_figure_2_a_server_is_invoked_by_the_scscf(calls, kind):
    calls.provision("bob", ifcs(calls, "foo"))
    assert_invoked_from(
        calls, call_bob(calls, foo=kind("foo"))["foo"], "registrar", "term"
    )
    (record,) = calls.records()
    assert [server["outcome"] for server in record["servers"]] == ["returned"]


@KINDS
def test_figure_3_two_servers_are_invoked_through_the_broker(calls, kind):
    calls.provision("bob", brokered(calls, "foo", "bar"))
    players = call_bob(calls, foo=kind("foo"), bar=kind("bar"))
    for name in ("foo", "bar"):
        assert_invoked_from(calls, players[name], "broker", "term")


@KINDS
def test_figure_4_servers_are_chained_by_the_scscf(calls, kind):
    calls.provision("bob", ifcs(calls, "foo", "bar"))
    players = call_bob(calls, foo=kind("foo"), bar=kind("bar"))
    directives = [
        invites(players[name])[0].values("Request-Disposition")
        for name in ("foo", "bar")
    ]
    assert directives == [["no-fork"], []]


@KINDS
def test_figure_5_a_group_is_one_route_set_in_the_chain(calls, kind):
    calls.provision("bob", brokered(calls, "foo bar", "baz"))
    port = {name: address.port for name, address in calls.addresses.items()}
    foo = proxy("foo", port["bar"], calls.regent.broker)
    bar = proxy("bar", calls.regent.broker, port["foo"])
    players = call_bob(calls, foo=foo, bar=bar, baz=kind("baz"))
    routes = invites(players["foo"])[0].values("Route")
    assert routes[:2] == [
        f"<{calls.uris[name]};role=term;lr>" for name in ("foo", "bar")
    ]


def test_figure_10_the_call_is_known_again_under_another_call_id(calls):
    calls.provision("alice", brokered(calls, "foo", "bar"))
    players = call_bob(calls, foo=proxy("foo"), bar=b2bua("bar"))
    assert_invoked_from(calls, players["foo"], "broker", "orig")
    foo, bar, bob = (invites(players[name])[0] for name in ("foo", "bar", "bob"))
    assert foo.header("Call-ID") == bar.header("Call-ID") != bob.header("Call-ID")
    (icid,) = {record["icid"] for record in calls.records()}
    assert all(icid in invite.header("P-Charging-Vector") for invite in (foo, bar))


@pytest.mark.parametrize(
    ("state", "bob"),
    [("busy", invited().answer(486)), ("no_answer", absent_callee())],
    ids=["12-busy", "13-no_answer"],
)
def test_figures_12_and_13_a_server_takes_a_call_that_failed(calls, state, bob):
    calls.provision("bob", brokered(calls, "foo", trigger={"call_state": state}))
    alice = hang_up(calls.alice_calls(BOB, ringing=state == "no_answer"))
    players = calls.perform(("alice", alice), bob=bob, foo=callee("foo"))
    assert b"o=foo" in answer_to(players["alice"]).body
    (record,) = (record for record in calls.records() if record["port"] == "broker")
    assert [server["call_state"] for server in record["servers"]] == [state]


def test_figure_14_the_remaining_party_is_held_and_joined_to_a_server(calls):
    calls.provision("bob", brokered(calls, "foo", trigger={"call_state": "hang_up"}))
    bob = invited().answer(200, sdp("callee", 2000)).pause(300)
    bob.send(
        f"BYE [next_url] SIP/2.0\n{VIA}[branch]\nMax-Forwards: 70\n[routes]",
        f"From: <{BOB}>;tag=[pid]\nTo: [$in_sender]\n[$in_id]\nCSeq: 1 BYE",
        repeat=True,
    ).receive(200)
    alice = calls.alice_calls(BOB)
    for _ in ("hold", "join"):
        alice.receive("INVITE").reply(200, CONTACT, body=sdp("caller", 1000)).receive(
            "ACK"
        )
    foo = invited().answer(200, sdp("foo", 3000), recorded=False).take_bye()
    players = calls.perform(("alice", hang_up(alice)), bob=bob, foo=foo)
    hold, join = invites(players["alice"])
    assert b"a=inactive" in hold.body
    assert b"m=audio 3000" in join.body
    assert b"m=audio 1000" in invites(players["foo"])[0].body


def test_figure_15_the_calendar_decides(calls):
    calls.provision("bob", brokered(calls, "foo", trigger={"calendar": "busy"}))
    path = f"{identity_path(BOB)}/calendar"
    calls.regent.rest("PUT", path, {"state": "free"})
    call_bob(calls)
    calls.regent.rest("PUT", path, {"state": "busy"})
    call_bob(calls, foo=proxy("foo"))
