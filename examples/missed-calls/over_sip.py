"""Tells users of their missed calls, from the broker's INVITEs and from Sh.

docs/application-servers.md explains it, and shows how to run it.
"""
# python-diameter does not declare its types.
# mypy: disable-error-code="import-untyped"

import json
import logging
import os
import re
import zlib
from socket import socket
from socketserver import BaseRequestHandler, UDPServer
from typing import Any
from xml.etree import ElementTree

from diameter.message.avp.grouped import UserIdentity, VendorSpecificApplicationId
from diameter.message.commands import UserDataRequest
from diameter.message.constants import APP_3GPP_SH, VENDOR_TGPP
from diameter.node import Node
from diameter.node.application import Application

PORT = int(os.environ.get("PORT", "5090"))
HSS_PORT = int(os.environ.get("HSS_PORT", "3868"))
REALM = "ims.example.org"
HOST = f"missed-calls.{REALM}"

# By call state: the reason, and the answer that the caller would get without us.
STATES = {
    "busy": ("busy", "486 Busy Here"),
    "no_answer": ("no answer", "480 Temporarily Unavailable"),
}
COMPACT_NAMES = {"v": "via", "f": "from", "t": "to", "i": "call-id"}

node = Node(HOST, REALM, vendor_ids=[VENDOR_TGPP])
sh = Application(APP_3GPP_SH, is_auth_application=True)
# A real server forgets a transaction after 32 seconds (RFC 3261 17.2.1).
seen_transactions: set[str] = set()


def preference(identity: str) -> Any:
    """The JSON that is stored for this user under our Service-Indication, or None."""
    udr = UserDataRequest()
    udr.session_id = node.session_generator.next_id()
    udr.vendor_specific_application_id = VendorSpecificApplicationId(
        VENDOR_TGPP, APP_3GPP_SH
    )
    udr.auth_session_state = 1  # NO_STATE_MAINTAINED
    udr.origin_host = HOST.encode()
    udr.origin_realm = udr.destination_realm = REALM.encode()
    udr.user_identity = UserIdentity(public_identity=identity)
    udr.data_reference = [0]  # RepositoryData
    udr.service_indication = [b"missed-calls"]
    uda = sh.send_request(udr, timeout=5)
    if uda.result_code != 2001:
        raise RuntimeError(f"Sh-Pull: {uda.result_code or uda.experimental_result}")
    # Sh's User-Data is AVP 702. `uda.user_data` would look for that of Cx, 606.
    for avp in uda.find_avps((702, VENDOR_TGPP)):
        if text := ElementTree.XML(avp.value).findtext(".//{urn:regent:json}json"):
            return json.loads(text)
    return None


def notify(identity: str, caller: str, reason: str) -> None:
    match preference(identity):
        case {"email": str(email)}:
            print(f"to {email}: missed call from {caller} ({reason})", flush=True)


def read_headers(lines: list[str]) -> dict[str, str]:
    """The lines of one name are joined with commas (RFC 3261 7.3.1)."""
    headers: dict[str, str] = {}
    for line in lines:
        name, _, value = (part.strip() for part in line.partition(":"))
        name = COMPACT_NAMES.get(name.lower(), name.lower())
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return headers


def response(status: str, request: dict[str, str]) -> bytes:
    """A repeated INVITE gets the same tag, as RFC 3261 8.2.7 requires."""
    tag = zlib.crc32(request["via"].encode())
    lines = [f"{name}: {request[name]}" for name in ("via", "from", "call-id", "cseq")]
    lines += [f"to: {request['to']};tag={tag}", "content-length: 0"]
    return "\r\n".join([f"SIP/2.0 {status}", *lines, "", ""]).encode()


def first_uri(value: str) -> str:
    found = re.search("<(.*?)>", value)
    return found[1] if found else value.partition(";")[0]


class Handler(BaseRequestHandler):
    request: tuple[bytes, socket]

    def handle(self) -> None:
        datagram, udp = self.request
        head = datagram.partition(b"\r\n\r\n")[0].decode(errors="replace")
        start, *lines = head.split("\r\n")
        headers = read_headers(lines)
        state = re.search(";call-state=(busy|no_answer)", headers.get("route", ""))
        if not (start.startswith("INVITE ") and state):
            return
        reason, status = STATES[state[1]]
        # First, so that the caller does not wait for Sh.
        udp.sendto(response(status, headers), self.client_address)
        if headers["via"] not in seen_transactions:
            seen_transactions.add(headers["via"])
            caller = first_uri(headers.get("p-asserted-identity", headers["from"]))
            notify(start.split()[1], caller, reason)


if __name__ == "__main__":
    # python-diameter warns of every connection that it has to wait for.
    logging.basicConfig(level=logging.ERROR)
    uri = f"aaa://hss.{REALM}:{HSS_PORT}"
    hss = node.add_peer(uri, REALM, ["127.0.0.1"], is_persistent=True)
    hss.always_reconnect = True
    node.add_application(sh, [hss])
    node.wakeup_interval = 1
    node.start()
    try:
        sh.wait_for_ready()
        with UDPServer(("127.0.0.1", PORT), Handler) as server:
            print("ready", flush=True)
            server.serve_forever()
    finally:
        node.stop()
