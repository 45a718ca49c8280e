"""Calls between linphone and baresip, which are both registered at the registrar."""

import re
from contextlib import ExitStack
from pathlib import Path

import pytest

from baresip import Baresip
from call_lab import CallLab
from environment import DOMAIN
from linphone import Linphone
from namespaces import isolated_link
from processes import wait_for
from sip_message import SipMessage

SOFTPHONES = {"alice": Linphone, "bob": Baresip, "carol": Baresip}

each_way = pytest.mark.parametrize(
    ("user", "other"),
    [("alice", "bob"), ("bob", "alice")],
    ids=["linphone", "baresip"],
)


def uri(user: str) -> str:
    return f"sip:{user}@{DOMAIN}"


def direction(message: SipMessage) -> str:
    """SDP that names none means sendrecv."""
    assert b"m=audio " in message.body, f"no audio in:\n{message.head}"
    named = re.findall(rb"a=(sendrecv|sendonly|recvonly|inactive)", message.body)
    return named[-1].decode() if named else "sendrecv"


class Office:
    """Registered phones, and what Regent's traces show of them."""

    def __init__(self, directory: Path, cleanup: ExitStack):
        self.calls = CallLab(directory, cleanup)
        self.regent = self.calls.regent
        self.phones: dict[str, Linphone | Baresip] = {}
        for user, softphone in SOFTPHONES.items():
            self.regent.rest("PUT", f"/v1/traces/{user}")
            phone = softphone(directory, self.regent.registrar, user, "secret")
            self.phones[user] = cleanup.enter_context(phone)
        for phone in self.phones.values():
            phone.wait_until_registered()

    def messages(self, user: str, side: str) -> list[SipMessage]:
        """Those that went `to` the user's phone, or came `from` it."""
        entries = self.regent.rest("GET", f"/v1/traces/{user}")["entries"]
        sip = [entry for entry in entries if entry["protocol"] == "sip"]
        # A trace begins with the phone's REGISTER.
        address = sip[0]["from"]
        return [
            SipMessage(entry["message"].replace("\n", "\r\n").encode())
            for entry in sip
            if entry[side] == address
        ]

    def request_to(self, user: str, method: str, number: int = 1) -> SipMessage:
        def nth() -> list[SipMessage]:
            messages = self.messages(user, "to")
            return [each for each in messages if each.method == method][number - 1 :]

        return wait_for(f"{method} {number} to {user}", nth)[0]

    def answer_to(self, user: str, request: SipMessage) -> SipMessage:
        """The final response that the user, who sent the request, gets."""

        def final() -> list[SipMessage]:
            return [
                message
                for message in self.messages(user, "to")
                if (message.status or 0) >= 200
                and message.header("Call-ID") == request.header("Call-ID")
                and message.header("CSeq") == request.header("CSeq")
            ]

        return wait_for(f"{user}'s answer to {request.header('CSeq')}", final)[0]

    def connect(self, caller: str, callee: str) -> None:
        self.phones[caller].dial(uri(callee))
        self.wait_for_call(caller, callee)

    def wait_for_call(self, caller: str, callee: str) -> None:
        self.phones[caller].wait_for_call(uri(callee))
        self.phones[callee].wait_for_call(uri(caller))
        self.request_to(callee, "ACK")

    def hang_up(self, user: str, other: str) -> None:
        self.phones[user].hang_up()
        self.phones[other].wait_for_end_of_call(uri(user))

    def live_calls(self) -> list[tuple]:
        calls = self.regent.rest("GET", "/v1/calls")["items"]
        return [(call["caller"], call["callee"]) for call in calls]

    def records(self) -> list[tuple]:
        """Once every call has ended."""
        records = self.calls.records()
        for record in records:
            assert record["status"] == 200, record
            assert record["answered_at"] and record["ended_at"], record
        return [(each["caller"], each["callee"], each["ended_by"]) for each in records]


@pytest.fixture
def office(tmp_path):
    with isolated_link(), ExitStack() as cleanup:
        yield Office(tmp_path, cleanup)


def test_both_phones_register_with_digest(office):
    for user, agent in (("alice", "Linphonec/"), ("bob", "baresip ")):
        challenge, *_, answer = office.messages(user, "to")
        register = office.messages(user, "from")[-1]

        assert (challenge.status, answer.status) == (401, 200)
        assert register.header("User-Agent").startswith(agent)
        assert register.header("Authorization").startswith("Digest ")
        status = office.regent.identity(uri(user))
        assert status["state"] == "registered"
        (binding,) = status["bindings"]
        assert binding["contact"] == register.uri("Contact")


@each_way
def test_a_phone_calls_the_other(office, user, other):
    office.connect(user, other)

    for party in (user, other):
        office.phones[party].wait_for_audio()
    assert office.request_to(other, "INVITE").uri("P-Asserted-Identity") == uri(user)
    office.hang_up(other, user)
    assert office.records() == [(uri(user), uri(other), "callee")]


@each_way
@pytest.mark.parametrize("role", ["caller", "callee"])
def test_a_phone_holds_and_resumes(office, user, other, role):
    caller, callee = (user, other) if role == "caller" else (other, user)
    office.connect(caller, callee)
    phone = office.phones[user]
    steps = [
        (phone.hold, "sendonly", "recvonly"),
        (phone.resume, "sendrecv", "sendrecv"),
    ]

    # A callee has already had one INVITE and one ACK.
    for number, (act, offered, answered) in enumerate(steps, 1 + (other == callee)):
        act()

        invite = office.request_to(other, "INVITE", number)
        assert direction(invite) == offered
        answer = office.answer_to(user, invite)
        assert (answer.status, direction(answer)) == (200, answered)
        office.request_to(other, "ACK", number)

    held = "is now paused" if user == "alice" else "has been paused by"
    office.phones["alice"].wait_for_output(f"(?s){held}.*Media streams established")
    office.hang_up(user, other)
    assert office.records() == [(uri(caller), uri(callee), role)]


@each_way
def test_a_phone_transfers_the_other_to_a_third(office, user, other):
    office.connect(user, other)

    office.phones[user].transfer(uri("carol"))

    refer = office.request_to(other, "REFER")
    assert refer.header("Refer-To").strip("<>") == uri("carol")
    assert office.answer_to(user, refer).status == 202
    for number, (progress, state) in enumerate(
        [(100, "active"), (200, "terminated")], 1
    ):
        notify = office.request_to(user, "NOTIFY", number)
        assert notify.header("Event").startswith("refer")
        assert notify.header("Subscription-State").startswith(state)
        assert SipMessage(notify.body).status == progress
        assert office.answer_to(other, notify).status == 200
    office.wait_for_call(other, "carol")
    office.phones["carol"].wait_for_audio()
    # Both softphones hang up by themselves when they hear that the transfer worked.
    office.phones[other].wait_for_end_of_call(uri(user))
    remaining = [(uri(other), uri("carol"))]
    wait_for("only the new call to remain", lambda: office.live_calls() == remaining)
    office.hang_up("carol", other)
    assert office.records() == [
        (uri(user), uri(other), "caller"),
        (uri(other), uri("carol"), "callee"),
    ]


@each_way
def test_a_phones_credentials_do_not_reach_the_other(office, user, other):
    """Both softphones repeat their answer to the 407 within the dialog."""
    office.connect(user, other)
    office.hang_up(user, other)
    office.request_to(other, "BYE")

    requests = [each for each in office.messages(other, "to") if each.method]
    assert [
        each.method for each in requests if each.values("Proxy-Authorization")
    ] == []
