"""python-diameter and Erlang as servers, directly and through freeDiameter."""

from contextlib import ExitStack
from itertools import count

import pytest

from certificates import Certificates
from environment import DOMAIN, LOOPBACK
from erlang_server import ErlangServer
from namespaces import FAR
from references import forwarding
from regent import Regent
from relay import PORT, RELAY, Link, Relayed
from scim import HOST, HSS, REPOSITORY_DATA, SUCCESS, Scim
from sh_data import leaves_of

pytestmark = pytest.mark.keeps_documents

USER = f"sip:alice@{DOMAIN}"
KEY = {"service_indication": [b"forwarding"]}
TRANSPARENT_DATA_OUT_OF_SYNC = 5105
STACKS = ["python", "erlang"]
LINKS = [Link(dials, tls) for dials in (True, False) for tls in (False, True)]
NETWORK = {
    "peers": [
        {
            "id": "scim",
            "role": "application_server",
            "diameter_host": HOST,
            "sh": {"pull": "all", "update": "all", "subscribe": "all"},
        }
    ],
    "service_profiles": [{"id": "empty"}],
    "subscribers": [
        {
            "id": "alice",
            "public_identities": [{"uri": USER, "service_profile": "empty"}],
        }
    ],
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("keys"), [HSS, RELAY])


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def connect(beams, tmp_path, cleanup):
    numbers = count(1)

    def start(stack, port, address=LOOPBACK, peer=HSS):
        if stack == "python":
            return cleanup.enter_context(Scim(port, USER, address, peer))
        log = tmp_path / f"erlang-{next(numbers)}.log"
        return cleanup.enter_context(ErlangServer(beams, log, port, USER, address))

    return start


@pytest.fixture
def network(link, keys, tmp_path, cleanup):
    relayed = Relayed(tmp_path, link, keys, cleanup)
    relayed.regent.rest("POST", "/v1/apply", NETWORK)
    return relayed


def behind_relay(network, connect, stack):
    server = connect(stack, PORT, FAR, RELAY)
    network.wait_until_open(HOST)
    return server


def outcome(answer) -> tuple[int, dict]:
    return answer.result, leaves_of(answer.document)


def assert_all_four_procedures_work(regent, server):
    assert outcome(server.pull(REPOSITORY_DATA, **KEY)) == (SUCCESS, {})

    assert server.update("forwarding", 0, "<target>Zoë</target>").result == SUCCESS
    stale = server.update("forwarding", 0, "<target>stale</target>")
    assert stale.result == TRANSPARENT_DATA_OUT_OF_SYNC
    stored = (SUCCESS, forwarding(0, "Zoë"))
    assert outcome(server.pull(REPOSITORY_DATA, **KEY)) == stored

    assert outcome(server.subscribe(REPOSITORY_DATA, **KEY)) == stored
    regent.store(USER, "forwarding", "<target>desk</target>")
    assert leaves_of(server.next_notification().document) == forwarding(1, "desk")
    assert len(regent.wait_for_output("PNR accepted")) == 1


@pytest.mark.parametrize("stack", STACKS)
def test_sh_works_directly(stack, connect, tmp_path, cleanup):
    regent = cleanup.enter_context(Regent(tmp_path))
    regent.rest("POST", "/v1/apply", NETWORK)
    assert_all_four_procedures_work(regent, connect(stack, regent.diameter))


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("stack", STACKS)
def test_sh_works_through_a_relay(stack, network, connect):
    server = behind_relay(network, connect, stack)
    assert_all_four_procedures_work(network.regent, server)


@pytest.mark.parametrize("link", [Link(True, True), Link(False, False)], ids=str)
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_a_pnr_owed_while_the_relay_restarts_arrives(ending, network, connect):
    regent, server = network.regent, behind_relay(network, connect, "erlang")
    regent.store(USER, "forwarding", "<target>desk</target>")
    assert server.subscribe(REPOSITORY_DATA, **KEY).result == SUCCESS
    server.disconnect()
    getattr(network.relay.child, ending)()
    regent.wait_for_output(f"connection closed.*{RELAY}")
    network.relay.stop()

    regent.store(USER, "forwarding", "<target>home</target>")
    network.start_relay()

    pnr = behind_relay(network, connect, "erlang").next_notification()
    assert leaves_of(pnr.document) == forwarding(1, "home")
    assert len(regent.wait_for_output("PNR accepted")) == 1


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_the_relay_gets_a_dpr_when_regent_is_terminated(network):
    assert network.regent.stop() == 0
    causes = network.relay.wait_for_output(rf"'{HSS}' sent a DPR with cause: (\w+)\n")
    assert causes == ["REBOOTING"]
