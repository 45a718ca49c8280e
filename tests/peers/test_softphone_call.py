"""Two baresip phones, with a server between them."""

from contextlib import ExitStack

from baresip import Baresip
from call_lab import ALICE, BOB, CallLab, invites
from namespaces import isolated_link
from roles import proxy


def test_two_phones_talk_through_a_server(tmp_path):
    with isolated_link(), ExitStack() as cleanup:
        calls = CallLab(tmp_path, cleanup)
        criterion = {
            "priority": 1,
            "server": calls.uris["foo"],
            "trigger": {"method": "INVITE"},
        }
        calls.provision("bob", {"filter_criteria": [criterion]})
        server = calls.act("foo", proxy("foo", rings=True))
        port = calls.regent.registrar
        bob = cleanup.enter_context(Baresip(tmp_path, port, "bob", "secret"))
        bob.wait_until_registered()

        with Baresip(tmp_path, port, "alice", "secret", dial=BOB) as alice:
            for phone in (alice, bob):
                phone.wait_for_output("Call established")
                phone.wait_for_audio()
        bob.wait_for_output("Call with .* terminated|session closed")
        assert invites(server)[0].uri("P-Asserted-Identity") == ALICE
        (record,) = calls.records()
        assert (record["status"], record["ended_by"]) == (200, "caller")
