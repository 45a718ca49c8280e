"""A CSCF that sends recorded or hand-made requests, and reads with python-diameter."""

import socket
from typing import Any, Self

from diameter.message import Message, constants
from diameter.message.avp.grouped import SupportedFeatures, VendorSpecificApplicationId
from diameter.message.commands import ServerAssignmentRequest

from environment import CAPTURES, DOMAIN, LOOPBACK
from processes import DEADLINE
from scim import Received

CX = VendorSpecificApplicationId(constants.VENDOR_TGPP, constants.APP_3GPP_CX)
SIM = {"k": "46" * 16, "opc": "cd" * 16}


def provision(regent, domain, subscribers, profile=None):
    hosts = [f"icscf.{domain}", f"scscf.{domain}", "homestead-1"]
    document = {
        "peers": [{"id": h, "role": "cscf", "diameter_host": h} for h in hosts],
        "filter_sets": [
            {
                "id": "set",
                "number": 4,
                "filter_criteria": [{"priority": 99, "server": "sip:shared"}],
            }
        ],
        "service_profiles": [{"id": "p"} | (profile or {})],
        "subscribers": subscribers,
    }
    return regent.rest("POST", "/v1/apply", document)


def user(name, *more, domain=DOMAIN, **private):
    uris = (f"sip:{name}@{domain}", *more)
    return {
        "id": name,
        "private_identities": [{"id": f"{name}@{domain}"} | private],
        "public_identities": [{"uri": uri, "service_profile": "p"} for uri in uris],
    }


def recorded(name: str) -> bytes:
    """One of Kamailio's messages."""
    return bytes.fromhex((CAPTURES / f"{name}.hex").read_text())


def assert_is_offered_cx(regent, cer: bytes) -> None:
    with Cscf(regent.diameter, cer) as cscf:
        offers = cscf.cea.message.vendor_specific_application_id
        assert (10415, 16777216) in [
            (o.vendor_id, o.auth_application_id) for o in offers
        ]
        assert cscf.ask(recorded("dwr")).message.result_code == 2001


class Cscf:
    def __init__(self, port: int, cer: bytes):
        self.socket = socket.create_connection((LOOPBACK, port), DEADLINE)
        self.input = self.socket.makefile("rb")
        self.cea = self.ask(cer)
        assert self.cea.message.result_code == 2001, self.cea.message.error_message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()

    def ask(self, request: bytes) -> Received:
        self.socket.sendall(request)
        start = self.input.read(4)
        answer = start + self.input.read(int.from_bytes(start[1:]) - 4)
        assert answer[5:20] == request[5:20], "command, application and ids are echoed"
        return Received(Message.from_bytes(answer))

    def profile(self, identity: str, features: int) -> bytes:
        """By an SAR for an unregistered user."""
        sar: Any = ServerAssignmentRequest()
        sar.header.application_id = constants.APP_3GPP_CX
        sar.session_id = "scscf;1"
        sar.vendor_specific_application_id = CX
        sar.auth_session_state = 1
        sar.origin_host = f"scscf.{DOMAIN}".encode()
        sar.origin_realm = sar.destination_realm = DOMAIN.encode()
        sar.supported_features = [SupportedFeatures(constants.VENDOR_TGPP, 1, features)]
        sar.public_identity = [identity]
        sar.server_name = "sip:scscf"
        sar.server_assignment_type = 3
        sar.user_data_already_available = 0
        answer = self.ask(sar.as_bytes())
        assert answer.result == 2001
        return answer.avp(606)
