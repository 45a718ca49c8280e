"""Real phones at the registrar, and what servers, watchers and REST learn of them."""

import re
import signal
from contextlib import ExitStack

import pytest

from baresip import Baresip
from environment import DOMAIN, LOOPBACK
from example_lab import PASSWORD, WILDCARD, ExampleLab
from namespaces import isolated_link
from processes import DEADLINE
from reginfo import Reginfo

pytestmark = pytest.mark.keeps_documents

TEL = {"alice": "tel:+15550100", "carol": "tel:+15550102"}


@pytest.fixture
def example(tmp_path):
    with ExitStack() as cleanup:
        yield ExampleLab(tmp_path, cleanup)


@pytest.fixture
def isolated_example(tmp_path):
    """A softphone can then reach no DNS or STUN server, whatever its defaults are."""
    with isolated_link(), ExitStack() as cleanup:
        yield ExampleLab(tmp_path, cleanup)


def assert_everyone_knows_of_the_arrival(example, watcher, user: str) -> dict:
    """Returns the binding, as REST shows it."""
    identity = f"sip:{user}@{DOMAIN}"
    for name, server in example.servers.items():
        (register,) = example.requests(server, 1)
        assert register.uri("To") == identity
        assert register.uri("From") == f"sip:{LOOPBACK}:{example.regent.broker}"
        assert int(register.header("Expires")) == pytest.approx(600, abs=DEADLINE)
        assert (b">gold</service-info>" in register.body) == (name == "tas")

    status = example.regent.identity(identity)
    assert status["state"] == "registered"
    (binding,) = status["bindings"]
    assert binding["private_identity"] == f"{user}@{DOMAIN}"
    assert example.regent.identity(TEL[user])["bindings"] == [binding]

    before, after = example.documents(watcher, 2)
    assert before.registrations() == {identity: ("init", {}), TEL[user]: ("init", {})}
    assert after.registrations() == {
        identity: ("active", {binding["contact"]: "registered"}),
        TEL[user]: ("active", {binding["contact"]: "created"}),
    }
    return binding


def assert_everyone_knows_of_the_departure(example, watcher, user: str, contact: str):
    identity = f"sip:{user}@{DOMAIN}"
    for server in example.servers.values():
        _, register = example.requests(server, 2)
        assert (register.uri("To"), register.header("Expires")) == (identity, "0")

    documents = example.documents(watcher, 3)
    assert [document.version for document in documents] == [0, 1, 2]
    gone = ("terminated", {contact: "unregistered"})
    assert documents[-1].registrations() == {identity: gone, TEL[user]: gone}

    status = example.regent.identity(identity)
    assert (status["state"], status["bindings"]) == ("not_registered", [])


@pytest.mark.parametrize(
    ("user", "algorithm"),
    [("alice", "MD5"), ("carol", "AKAv1-MD5")],
    ids=["digest", "aka"],
)
def test_sipp_registers_and_deregisters(example, user, algorithm):
    watcher = example.watch(user)
    contact = f"sip:{user}@{LOOPBACK}:{example.addresses['phone'].port}"

    challenge, answer = example.register(user, 600)

    assert (challenge.status, answer.status) == (401, 200)
    assert f"algorithm={algorithm}," in challenge.header("WWW-Authenticate")
    assert answer.uri("Contact") == contact
    binding = assert_everyone_knows_of_the_arrival(example, watcher, user)
    assert binding["contact"] == contact

    assert [answer.status for answer in example.register(user, 0)] == [401, 200]

    assert_everyone_knows_of_the_departure(example, watcher, user, contact)


def test_baresip_registers_and_deregisters_when_it_quits(isolated_example, tmp_path):
    example = isolated_example
    watcher = example.watch("alice")

    with Baresip(tmp_path, example.regent.registrar, "alice", PASSWORD) as phone:
        phone.wait_until_registered()
        contact = phone.wait_for_output(r"^Contact: <(.*?)>")[0]
        binding = assert_everyone_knows_of_the_arrival(example, watcher, "alice")
        assert binding["contact"] == contact

        assert phone.stop() == 0, phone.output()

    assert_everyone_knows_of_the_departure(example, watcher, "alice", contact)


def test_a_wrong_password_is_refused_and_nobody_is_told(example):
    watcher = example.watch("alice")

    answers = example.register("alice", 300, password="wrong")

    assert [answer.status for answer in answers] == [401, 403]
    status = example.regent.identity(f"sip:alice@{DOMAIN}")
    assert (status["state"], status["bindings"]) == ("not_registered", [])
    # Anything that the refusal caused would come before the news of this one.
    assert example.register("alice", 600)[-1].status == 200
    assert_everyone_knows_of_the_arrival(example, watcher, "alice")


def test_documents_with_gruus_wildcards_and_partial_state(example):
    server = example.watch("office", "partial_watcher")
    user = example.command("watch", "office", "--xml")
    user.wait_for_output("</reginfo>")

    phone = example.command("register", "office")
    phone.wait_for_output("^Registered")
    # Otherwise the departure could be merged into the same NOTIFY.
    user.wait_for_output("</reginfo>", 2)
    example.requests(server, 2)
    phone.child.send_signal(signal.SIGINT)
    phone.wait_for_output("^Deregistered")

    printed = user.wait_for_output(r"(?s)<\?xml.*?</reginfo>", 3)
    users = [Reginfo(document.encode()) for document in printed]
    servers = example.documents(server, 3)
    assert [document.state for document in users] == ["full", "full", "full"]
    assert [document.state for document in servers] == ["full", "partial", "partial"]
    for document in users + servers:
        (wildcard,) = document.all("registration/ere:wildcardedIdentity")
        assert wildcard.text == WILDCARD
        _, covered = document.registrations()
        assert re.fullmatch(rf"sip:line[^!]*@{DOMAIN}", covered)
    contact_path = f"registration[@aor='sip:office@{DOMAIN}']/contact"
    for document in (users[1], servers[1]):
        (gruu,) = document.all(f"{contact_path}/gr:pub-gruu")
        assert gruu.get("uri").startswith(f"sip:office@{DOMAIN};gr=")
        assert f'pub-gruu="{gruu.get("uri")}"' in phone.output()
    # RFC 5628 section 5: a temporary GRUU is only for the user's own eyes.
    assert len(users[1].all(f"{contact_path}/gr:temp-gruu")) == 1
    assert servers[1].all(".//gr:temp-gruu") == []
