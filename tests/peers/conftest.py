"""The main run, as a chain of stages.

Each stage needs the one before it and returns what it saw, so the tests can be
selected or reordered freely. The SIP headers and bodies are checked by the
scenarios in the `sipp` folder: a stage fails with SIPp's report if one is wrong.
"""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import erlang_server
import scim as sh
import suites
from lab import ALICE_TEL, Lab
from regent import Regent

pytest.register_assert_rewrite("cscf", "registers")

SCIM_PROFILE = {"service_indication": [b"scim-profile"]}


def pytest_collectstart(collector):
    suites.current = collector


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    suites.current = item


@pytest.fixture
def regent(tmp_path):
    """Not a stage: an empty node for one test."""
    with Regent(tmp_path) as node:
        yield node


@pytest.fixture(scope="session")
def beams(tmp_path_factory):
    """Not a stage: the Erlang server's modules, which several test files need."""
    return erlang_server.build(tmp_path_factory.mktemp("beams"))


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    with ExitStack() as cleanup:
        yield Lab(tmp_path_factory.mktemp("lab"), cleanup)


@pytest.fixture(scope="session")
def pulled(lab):
    return SimpleNamespace(
        profile=lab.scim.pull(sh.REPOSITORY_DATA, **SCIM_PROFILE),
        identities=lab.scim.pull(sh.IMS_PUBLIC_IDENTITY),
        state=lab.scim.pull(sh.IMS_USER_STATE),
        criteria=lab.scim.pull(
            sh.INITIAL_FILTER_CRITERIA, server_name=lab.uris["broker"]
        ),
    )


@pytest.fixture(scope="session")
def updated(lab, pulled):
    return SimpleNamespace(
        first=lab.scim.update("forwarding", 0, "<target>tel:+15550199</target>"),
        stale=lab.scim.update("forwarding", 0, "<target>tel:+15550198</target>"),
        derived=lab.scim.update("scim-profile", 1, "<replacement/>"),
        read_back=lab.scim.pull(sh.REPOSITORY_DATA, service_indication=[b"forwarding"]),
    )


@pytest.fixture(scope="session")
def subscribed(lab, updated):
    profile = lab.scim.subscribe(sh.REPOSITORY_DATA, **SCIM_PROFILE)
    state = lab.scim.subscribe(sh.IMS_USER_STATE)
    watcher = lab.client("watcher", "watcher")
    lab.wait_for("the reg-event subscription", lambda: lab.status()["watchers"])
    return SimpleNamespace(
        profile=profile, state=state, watcher=watcher, status=lab.status()
    )


@pytest.fixture(scope="session")
def edited(lab, subscribed):
    lab.set_rna_timer(250)
    return SimpleNamespace(pnr=lab.scim.next_notification())


@pytest.fixture(scope="session")
def registered(lab, edited):
    servers = [lab.server(name, name) for name in ("tas", "voicemail", "partner")]
    notifier = lab.server("scscf", "scscf_notifier")
    lab.finish(lab.client("scscf_udp", "scscf_register"))
    lab.wait_for(
        "the broker to accept the S-CSCF's NOTIFY",
        lambda: any(message.status == 200 for message in notifier.received()),
    )
    # The broker's 200 does not wait for the session_continued servers.
    lab.wait_for(
        "every server's answer",
        lambda: all(leg["state"] != "trying" for leg in lab.status()["legs"]),
    )
    return SimpleNamespace(
        servers=[*servers, notifier],
        status=lab.status(),
        tel_status=lab.regent.identity(ALICE_TEL),
        pnr=lab.scim.next_notification(),
        state=lab.scim.pull(sh.IMS_USER_STATE),
        scscf_name=lab.scim.pull(sh.S_CSCF_NAME),
    )


@pytest.fixture(scope="session")
def deregistered(lab, subscribed, registered):
    scscf = lab.client("scscf_tcp", "scscf_deregister")
    lab.finish(scscf, *registered.servers, subscribed.watcher)
    return SimpleNamespace(status=lab.status(), pnr=lab.scim.next_notification())


@pytest.fixture(scope="session")
def rolled_back(lab, deregistered):
    servers = [lab.server(name, name) for name in ("voicemail", "partner")]
    refusing = lab.server("tas", "tas_refuses")
    lab.finish(lab.client("scscf_udp", "scscf_refused"), refusing, *servers)
    status, state = lab.status(), lab.scim.pull(sh.IMS_USER_STATE)
    # PNRs keep their order, so any that the attempt caused precedes this edit's.
    lab.set_rna_timer(300)
    return SimpleNamespace(
        status=status, state=state, next_pnr=lab.scim.next_notification()
    )


@pytest.fixture(scope="session")
def capture(lab, rolled_back):
    lab.scim.disconnect()
    lab.capture.synchronise(b"end of the run")
    assert lab.capture.stop() == 0, lab.capture.output()
    return lab.capture
