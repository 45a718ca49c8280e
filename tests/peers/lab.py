"""One node with its real peers around it, under a capture."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from string import Template

import yaml

from capture import Capture
from environment import DOMAIN, HERE, LOOPBACK
from processes import wait_for
from regent import Regent
from scim import Scim
from sipp import Address, Sipp, reserve_port

ALICE = f"sip:alice@{DOMAIN}"
ALICE_TEL = "tel:+15550100"
TRANSPORTS = {
    "scscf": "udp",
    "scscf_tcp": "tcp",
    "tas": "tcp",
    "voicemail": "udp",
    "partner": "udp",
    "watcher": "udp",
}


class Lab:
    def __init__(self, directory: Path, cleanup: ExitStack):
        self.directory = directory
        self.cleanup = cleanup
        self.players: list[Sipp] = []
        database = os.environ.get("REGENT_PEERS_DATABASE")
        self.regent = cleanup.enter_context(Regent(directory, database))
        self.addresses = {
            name: Address(cleanup.enter_context(reserve_port()).getsockname()[1], kind)
            for name, kind in TRANSPORTS.items()
        }
        self.uris = {name: address.uri for name, address in self.addresses.items()}
        self.uris["broker"] = f"sip:{LOOPBACK}:{self.regent.broker}"
        self._provision()
        self.capture = cleanup.enter_context(Capture(directory, self._ports()))
        self.capture.synchronise(b"start of the run")
        self.scim = cleanup.enter_context(Scim(self.regent.diameter, ALICE))

    def _provision(self) -> None:
        present = self.regent.rest("GET", "/v1/subscribers")["items"]
        assert not present, "REGENT_PEERS_DATABASE must name an empty database"
        document = Template((HERE / "network.yaml").read_text())
        text = document.substitute(self.uris)
        self.regent.rest("POST", "/v1/apply", yaml.safe_load(text))

    def _ports(self) -> list[tuple[str, int, str]]:
        sip = [Address(self.regent.broker, "udp"), *self.addresses.values()]
        return [
            ("tcp", self.regent.diameter, "diameter"),
            *(("tcp", each.port, "sip") for each in sip),
            *(("udp", each.port, "sip") for each in sip if each.transport == "udp"),
        ]

    def server(self, peer: str, scenario: str) -> Sipp:
        player = self._play(peer, scenario, None)
        player.wait_until_listening()
        return player

    def client(self, peer: str, scenario: str) -> Sipp:
        return self._play(peer, scenario, self.regent.broker)

    def _play(self, peer: str, scenario: str, remote: int | None) -> Sipp:
        log = self.directory / f"{len(self.players)}-{scenario}.log"
        player = Sipp(scenario, self.addresses[peer], log, remote)
        self.players.append(self.cleanup.enter_context(player))
        return player

    def wait_for(self, what: str, condition: Callable[[], object]) -> None:
        """Gives up as soon as any scenario fails, with SIPp's own report."""

        def probe() -> object:
            holds = condition()
            for player in self.players:
                player.check()
            return holds

        wait_for(what, probe)

    def finish(self, *players: Sipp) -> None:
        """Waits until these scenarios have passed every check."""
        for player in players:
            self.wait_for(
                f"{player.scenario}.xml to end", lambda p=player: not p.is_running()
            )

    def status(self) -> dict:
        return self.regent.identity(ALICE)

    def set_rna_timer(self, tenths: int) -> None:
        patch = {"scim": {"rna_timer": tenths}}
        self.regent.rest("PATCH", "/v1/service-profiles/office", patch)
