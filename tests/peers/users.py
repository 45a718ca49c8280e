"""A node whose one subscriber is bare or has everything, and the ways to ask for it."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from diameter.message import constants
from diameter.message.avp.grouped import SupportedFeatures

import locations
from environment import DOMAIN, HERE, LOOPBACK
from processes import DEADLINE
from references import ALICE, CHAT, CONFERENCE, DESKS, IMPI, SCSCF, SERVER
from regent import Regent
from scim import Scim

DOCUMENTS = yaml.safe_load((HERE / "users.yaml").read_text())
DEVICE = f"/v1/private-identities/{IMPI}"
CS, PS = 0, 1
NOTIF_EFF = {"supported_features": [SupportedFeatures(constants.VENDOR_TGPP, 1, 1)]}


def keys(references: list[int], domain: int = PS) -> dict[str, Any]:
    """The AVPs that ask for all there is under these references."""
    further = {
        0: {"service_indication": [b"forwarding"]},
        10: {"identity_set": [0]},
        13: {"server_name": SERVER},
        14: {
            "requested_domain": domain,
            "requested_nodes": 0b1111 if domain == PS else None,
            "current_location": 0,
            "local_time_zone_indication": 1,
            "udr_flags": 0b11,
        },
        15: {
            "requested_domain": domain,
            "requested_nodes": 0b1111 if domain == PS else None,
        },
        19: {"server_name": SERVER, "dsai_tag": [b"night"]},
    }
    avps = {"data_reference": references}
    for reference in references:
        avps |= further.get(reference, {})
    return avps


class Users:
    def __init__(self, regent: Regent, scim: Scim):
        self.regent, self.scim = regent, scim

    def provision(self, name: str) -> None:
        self.regent.rest("POST", "/v1/apply", {"subscribers": [DOCUMENTS[name]]})

    def provision_everything(self) -> None:
        self.provision("full")
        self.report_mobile_state()
        for uri in (ALICE, DESKS, CONFERENCE, CHAT):
            self.regent.store(uri, "forwarding", "<target>desk</target>")
        self.register()

    def report_mobile_state(self, **changes: Any) -> None:
        state = DOCUMENTS["mobile_state"] | {"locations": locations.reported()}
        self.regent.rest("PUT", f"{DEVICE}/mobile-state", state | changes)

    def register(self) -> None:
        """A third-party REGISTER, since REST cannot register anyone."""
        unique = secrets.token_hex(8)
        with socket.socket(type=socket.SOCK_DGRAM) as scscf:
            scscf.settimeout(DEADLINE)
            scscf.connect((LOOPBACK, self.regent.broker))
            sent_by = f"{LOOPBACK}:{scscf.getsockname()[1]}"
            lines = [
                f"REGISTER sip:{DOMAIN} SIP/2.0",
                f"Via: SIP/2.0/UDP {sent_by};branch=z9hG4bK{unique}",
                "Max-Forwards: 70",
                f"From: <{SCSCF}>;tag={unique}",
                f"To: <{ALICE}>",
                f"Call-ID: {unique}",
                "CSeq: 1 REGISTER",
                f"Contact: <{SCSCF}>",
                "Expires: 3600",
                "Content-Length: 0",
            ]
            scscf.send("\r\n".join([*lines, "", ""]).encode())
            response = scscf.recv(65535)
        assert response.startswith(b"SIP/2.0 200 "), response.decode()


@contextmanager
def node(directory: Path) -> Iterator[Users]:
    with Regent(directory) as regent:
        regent.rest("POST", "/v1/apply", DOCUMENTS["network"])
        with Scim(regent.diameter, ALICE) as scim:
            yield Users(regent, scim)
