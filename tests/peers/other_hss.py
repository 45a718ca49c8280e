"""python-diameter as an HSS that gives prepared answers, and keeps the requests."""

import queue
from typing import Any, Self

from diameter.message import Avp, Message, constants
from diameter.message.avp.grouped import ExperimentalResult, UserIdentity
from diameter.message.commands import PushNotificationRequest
from diameter.node import Node
from diameter.node.application import Application

from environment import DOMAIN, LOOPBACK
from processes import DEADLINE, wait_for
from scim import HOST, HSS, NO_STATE_MAINTAINED, SH, SH_USER_DATA, SUCCESS, Received
from sipp import reserve_port

UNABLE_TO_COMPLY = 5012


def user_data(document: bytes) -> Avp:
    """By code, because the typed classes would send Cx's 606."""
    return Avp.new(SH_USER_DATA, constants.VENDOR_TGPP, value=document)


class OtherHss(Application):
    def __init__(self):
        super().__init__(constants.APP_3GPP_SH, is_auth_application=True)
        self.prepared: queue.Queue[tuple] = queue.Queue()
        self.requests: list[Received] = []

    def __enter__(self) -> Self:
        with reserve_port() as holder:
            self.port = holder.getsockname()[1]
            node = Node(
                HSS, DOMAIN, [LOOPBACK], self.port, vendor_ids=[constants.VENDOR_TGPP]
            )
            # Its check of a PUR demands AVP 606. `take_requests` checks the others.
            node.validate_received_request_avps = False
            node.wakeup_interval = 1
            self.client = node.add_peer(f"aaa://{HOST}", DOMAIN)
            node.add_application(self, [self.client])
            node.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.node.stop(force=True)

    def reset(self) -> None:
        wait_for("the last client to be gone", lambda: not self.node.connections)
        self.prepared, self.requests = queue.Queue(), []

    def will_answer(
        self, document: bytes | None = None, refusal: int | None = None, **avps: Any
    ) -> None:
        self.prepared.put((document, refusal, avps))

    def handle_request(self, message: Message) -> None:
        self.requests.append(Received(message))
        answer = self.generate_answer(message)
        answer.vendor_specific_application_id = SH
        answer.auth_session_state = NO_STATE_MAINTAINED
        if self.prepared.empty():
            self.will_answer(result_code=UNABLE_TO_COMPLY)
        document, refusal, avps = self.prepared.get()
        if refusal:
            vendor = constants.VENDOR_TGPP
            answer.experimental_result = ExperimentalResult(vendor, refusal)
        else:
            answer.result_code = SUCCESS
        for name, value in avps.items():
            setattr(answer, name, value)
        if document:
            answer.append_avp(user_data(document))
        self.send_answer(answer)

    def take_requests(self, user: str) -> list[Received]:
        for request in self.requests:
            request.assert_complete()
            assert request.message.origin_host == HOST.encode()
            assert request.message.user_identity.public_identity == user
        return self.requests

    def notify(self, user: str, document: bytes) -> Received:
        pnr = PushNotificationRequest()
        pnr.session_id = self.node.session_generator.next_id()
        pnr.vendor_specific_application_id = SH
        pnr.auth_session_state = NO_STATE_MAINTAINED
        pnr.origin_host, pnr.destination_host = HSS.encode(), HOST.encode()
        pnr.origin_realm = pnr.destination_realm = DOMAIN.encode()
        pnr.user_identity = UserIdentity(public_identity=user)
        pnr.append_avp(user_data(document))
        return Received(self.send_request(pnr, DEADLINE))
