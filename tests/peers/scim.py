"""python-diameter as the SCIM: an Sh client that also takes notifications."""

import queue
from dataclasses import dataclass
from typing import Any, Self
from xml.etree import ElementTree

from diameter.message import Message, constants
from diameter.message.avp.grouped import UserIdentity, VendorSpecificApplicationId
from diameter.message.commands import (
    ProfileUpdateRequest,
    SubscribeNotificationsRequest,
    UserDataRequest,
)
from diameter.node import Node
from diameter.node.application import Application

from environment import DOMAIN, LOOPBACK
from processes import DEADLINE
from sh_data import repository_data

HOST = f"scim.{DOMAIN}"
HSS = f"hss.{DOMAIN}"
SUCCESS = 2001
NO_STATE_MAINTAINED = 1
SH_USER_DATA = 702
SH = VendorSpecificApplicationId(constants.VENDOR_TGPP, constants.APP_3GPP_SH)

REPOSITORY_DATA = 0
IMS_PUBLIC_IDENTITY = 10
IMS_USER_STATE = 11
S_CSCF_NAME = 12
INITIAL_FILTER_CRITERIA = 13


@dataclass
class Received:
    """A message from the other side."""

    message: Any

    @property
    def result(self) -> int:
        experimental = self.message.experimental_result
        return self.message.result_code or experimental.experimental_result_code

    @property
    def document(self) -> bytes | None:
        # The typed classes look for User-Data under Cx's code, 606.
        return self.avp(SH_USER_DATA)

    def avp(self, code: int) -> Any:
        """The value of a 3GPP AVP that may not be repeated."""
        found = self.message.find_avps((code, constants.VENDOR_TGPP))
        assert len(found) <= 1, f"{len(found)} of AVP {code} in {self.message}"
        return found[0].value if found else None

    def assert_complete(self) -> None:
        """Has every required AVP, leaving aside User-Data."""
        required = {avp.attr_name for avp in self.message.avp_def if avp.is_required}
        missing = {name for name in required if getattr(self.message, name) is None}
        assert missing <= {"user_data"}, f"{self.message} lacks {missing}"

    def texts(self, path: str) -> list[str | None]:
        """The text of each element at a path below Sh-Data."""
        assert self.document, f"no User-Data in {self.message}"
        root = ElementTree.fromstring(self.document)
        assert root.tag == "Sh-Data"
        return [element.text for element in root.findall(path)]


class Scim(Application):
    def __init__(self, port: int, user: str, address: str = LOOPBACK, peer: str = HSS):
        super().__init__(constants.APP_3GPP_SH, is_auth_application=True)
        self.user = user
        self.notifications: queue.Queue[Received] = queue.Queue()
        node = Node(HOST, DOMAIN, vendor_ids=[constants.VENDOR_TGPP])
        # Its check of a PNR demands AVP 606, and so refuses the standard's 702.
        # `next_notification` checks the other AVPs instead.
        node.validate_received_request_avps = False
        node.wakeup_interval = 1
        # A watchdog would make the number of messages depend on the machine's speed.
        node.idle_timeout = 3600
        uri = f"aaa://{peer}:{port}"
        next_hop = node.add_peer(uri, DOMAIN, [address], is_persistent=True)
        node.add_application(self, [next_hop])
        self.is_connected = False

    def __enter__(self) -> Self:
        self.node.start()
        self.is_connected = True
        try:
            self.wait_for_ready(DEADLINE)
        except BaseException:
            self.disconnect()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.disconnect()

    def disconnect(self) -> None:
        if self.is_connected:
            self.is_connected = False
            self.node.stop(DEADLINE)

    def handle_request(self, message: Message) -> None:
        answer = self.generate_answer(message, SUCCESS)
        answer.vendor_specific_application_id = SH
        answer.auth_session_state = NO_STATE_MAINTAINED
        self.send_answer(answer)
        self.notifications.put(Received(message))

    def next_notification(self) -> Received:
        try:
            received = self.notifications.get(timeout=DEADLINE)
        except queue.Empty:
            raise AssertionError(f"waited {DEADLINE} s for a PNR") from None
        pnr = received.message
        received.assert_complete()
        assert received.document, "the PNR lacks User-Data"
        assert pnr.destination_host == HOST.encode()
        assert pnr.user_identity.public_identity == self.user
        return received

    def pull(self, reference: int, **avps: Any) -> Received:
        return self._ask(UserDataRequest(), reference, avps)

    def subscribe(self, reference: int, **avps: Any) -> Received:
        avps = {"subs_req_type": 0, "send_data_indication": 1} | avps
        return self._ask(SubscribeNotificationsRequest(), reference, avps)

    def update(self, indication: str, sequence_number: int, content: str) -> Received:
        avps = {"user_data": repository_data(indication, sequence_number, content)}
        return self._ask(ProfileUpdateRequest(), REPOSITORY_DATA, avps)

    def _ask(self, request: Any, reference: int, avps: dict[str, Any]) -> Received:
        request.session_id = self.node.session_generator.next_id()
        request.vendor_specific_application_id = SH
        request.auth_session_state = NO_STATE_MAINTAINED
        request.origin_host = HOST.encode()
        request.origin_realm = request.destination_realm = DOMAIN.encode()
        request.user_identity = UserIdentity(public_identity=self.user)
        request.data_reference = [reference]
        for name, value in avps.items():
            setattr(request, name, value)
        return Received(self.send_request(request, DEADLINE))
