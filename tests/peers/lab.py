"""One node with its real peers around it, under a capture."""

import os
from contextlib import ExitStack
from pathlib import Path
from string import Template

import yaml

from capture import Capture
from environment import DOMAIN, HERE, LOOPBACK
from players import Players
from regent import Regent
from scim import Scim
from sipp import Address, Sipp

ALICE = f"sip:alice@{DOMAIN}"
ALICE_TEL = "tel:+15550100"
TRANSPORTS = {
    # One SIPp is either a client or a server, so the S-CSCF sends from other ports.
    "scscf": "udp",
    "scscf_udp": "udp",
    "scscf_tcp": "tcp",
    "tas": "tcp",
    "voicemail": "udp",
    "partner": "udp",
    "watcher": "udp",
}


class Lab(Players):
    def __init__(self, directory: Path, cleanup: ExitStack):
        super().__init__(directory, cleanup, TRANSPORTS)
        database = os.environ.get("REGENT_PEERS_DATABASE")
        self.regent = cleanup.enter_context(Regent(directory, database))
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

    def client(self, peer: str, scenario: str) -> Sipp:
        options = ["-key", "scscf", self.uris["scscf"]]
        return self.play(peer, scenario, self.regent.broker, *options)

    def status(self) -> dict:
        return self.regent.identity(ALICE)

    def set_rna_timer(self, tenths: int) -> None:
        patch = {"scim": {"rna_timer": tenths}}
        self.regent.rest("PATCH", "/v1/service-profiles/office", patch)
