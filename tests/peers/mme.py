"""python-diameter as an MME, and osmo-auc-gen as the judge of its vectors."""

import hmac
import queue
import re
from typing import Any, Self

from diameter.message import Message, constants
from diameter.message.avp.grouped import (
    RequestedEutranAuthenticationInfo,
    VendorSpecificApplicationId,
)
from diameter.message.commands import (
    AuthenticationInformationRequest,
    UpdateLocationRequest,
)
from diameter.node import Node
from diameter.node.application import Application

from environment import tool
from processes import DEADLINE, run
from scim import NO_STATE_MAINTAINED, SUCCESS, Received

REALM = "epc.example.org"
S6A = VendorSpecificApplicationId(constants.VENDOR_TGPP, 16777251)
EUTRAN = 1004
INITIAL_ATTACH = 0x22
TRACKING_AREA_UPDATE = 0x02


def auc_gen(sim: dict, rand: bytes, *options: object) -> dict[str, str]:
    words = ["-3", "-a", "milenage", "-k", sim["k"], "-o", sim["opc"], "-f", "8000"]
    output = run(tool("osmo-auc-gen"), *words, "-r", rand.hex(), *options)
    return dict(re.findall(r"^([\w.]+):\t(\w+)$", output, re.MULTILINE))


def checked_sqns(aia: Received, sim: dict, plmn: bytes) -> list[int]:
    """The SQN of each vector, all of whose other parts must follow from it."""
    assert aia.result == SUCCESS
    aia.assert_complete()
    sqns = []
    for vector in aia.message.find_avps((1413, 10415), (1414, 10415)):
        parts = {avp.code: avp.value for avp in vector.value}
        rand, xres, autn, kasme = (parts[code] for code in (1447, 1448, 1449, 1450))
        # With an SQN of 0, AUTN starts with AK itself.
        ak = int(auc_gen(sim, rand, "-s", 0)["AUTN"][:12], 16)
        sqns.append(int.from_bytes(autn[:6]) ^ ak)
        theirs = auc_gen(sim, rand, "-s", sqns[-1])
        assert (xres.hex(), autn.hex()) == (theirs["RES"], theirs["AUTN"])
        # TS 33.401 A.2.
        key = bytes.fromhex(theirs["CK"] + theirs["IK"])
        text = b"\x10" + plmn + b"\x00\x03" + autn[:6] + b"\x00\x06"
        assert kasme == hmac.digest(key, text, "sha256")
    return sqns


def apns(ula: Received) -> list[tuple[str, int]]:
    """The name and QCI of each."""
    assert ula.result == SUCCESS
    ula.assert_complete()
    profile = ula.message.subscription_data.apn_configuration_profile
    return [
        (apn.service_selection, apn.eps_subscribed_qos_profile.qos_class_identifier)
        for apn in profile.apn_configuration
    ]


class Mme(Application):
    def __init__(
        self, host: str, imsi: str, plmn: bytes, peer: str, address: str, port: int
    ):
        """It takes the HSS to be in the realm of `peer`."""
        super().__init__(S6A.auth_application_id, is_auth_application=True)
        self.host, self.imsi, self.plmn = host, imsi, plmn
        self.hss_realm = peer.partition(".")[2]
        self.requests: queue.Queue[Received] = queue.Queue()
        node = Node(host, REALM, vendor_ids=[constants.VENDOR_TGPP])
        node.wakeup_interval = 1
        node.idle_timeout = 3600
        uri = f"aaa://{peer}:{port}"
        next_hop = node.add_peer(uri, self.hss_realm, [address], is_persistent=True)
        node.add_application(self, [next_hop], [REALM])

    def __enter__(self) -> Self:
        self.node.start()
        try:
            self.wait_for_ready(DEADLINE)
        except BaseException:
            self.node.stop(DEADLINE)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.node.stop(DEADLINE)

    def handle_request(self, message: Message) -> None:
        answer = self.generate_answer(message, SUCCESS)
        answer.vendor_specific_application_id = S6A
        answer.auth_session_state = NO_STATE_MAINTAINED
        self.send_answer(answer)
        self.requests.put(Received(message))

    def next_cancellation(self) -> int:
        """Its Cancellation-Type."""
        try:
            received = self.requests.get(timeout=DEADLINE)
        except queue.Empty:
            raise AssertionError(f"waited {DEADLINE} s for a CLR") from None
        received.assert_complete()
        clr = received.message
        assert (clr.destination_host, clr.user_name) == (self.host.encode(), self.imsi)
        return clr.cancellation_type

    def authenticate(self, vectors: int) -> Received:
        air: Any = AuthenticationInformationRequest()
        air.requested_eutran_authentication_info = RequestedEutranAuthenticationInfo(
            number_of_requested_vectors=vectors
        )
        return self._ask(air)

    def update_location(self, flags: int) -> Received:
        ulr: Any = UpdateLocationRequest()
        ulr.rat_type, ulr.ulr_flags = EUTRAN, flags
        return self._ask(ulr)

    def _ask(self, request: Any) -> Received:
        request.session_id = self.node.session_generator.next_id()
        request.vendor_specific_application_id = S6A
        request.auth_session_state = NO_STATE_MAINTAINED
        request.origin_host, request.origin_realm = self.host.encode(), REALM.encode()
        request.destination_realm = self.hss_realm.encode()
        request.user_name, request.visited_plmn_id = self.imsi, self.plmn
        return Received(self.send_request(request, DEADLINE))
