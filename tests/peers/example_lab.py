"""examples/lab.yaml on free ports: the registrar in front of Regent's own broker."""

import re
from contextlib import ExitStack
from pathlib import Path

import yaml

from environment import DOMAIN, LOOPBACK, REPOSITORY, binary, regent_environment
from players import Players
from processes import Process
from regent import Regent
from reginfo import Reginfo
from sip_message import SipMessage
from sipp import Sipp

PASSWORD = "secret"
SERVERS = {"5081": "tas", "5082": "voicemail", "5083": "partner"}
WILDCARD = f"sip:line!.*!@{DOMAIN}"
# The keys in phone.xml. The example's cannot be written as characters.
SIM = {
    "k": b"sixteen-byte-key".hex(),
    "op": b"operator-variant".hex(),
    "amf": b"AM".hex(),
}


def subscriber(name: str, credentials: dict, other_identity: str) -> dict:
    return {
        "id": name,
        "private_identities": [{"id": f"{name}@{DOMAIN}"} | credentials],
        "public_identities": [
            {"uri": uri, "service_profile": "business"}
            for uri in (f"sip:{name}@{DOMAIN}", other_identity)
        ],
    }


class ExampleLab(Players):
    def __init__(self, directory: Path, cleanup: ExitStack):
        names = [*SERVERS.values(), "watcher", "partial_watcher", "phone"]
        super().__init__(directory, cleanup, dict.fromkeys(names, "udp"))
        flags = {"--registrar": f"{LOOPBACK}:0"}
        self.regent = cleanup.enter_context(Regent(directory, flags=flags))
        self.regent.rest("POST", "/v1/apply", self._document())
        self.servers = {
            name: self.server(name, "any_server") for name in SERVERS.values()
        }

    def _document(self) -> dict:
        ports = {old: self.addresses[name].port for old, name in SERVERS.items()}
        ports["5070"] = self.regent.broker
        text = (REPOSITORY / "examples/lab.yaml").read_text()
        # A port that is new in the example fails here, before anything is sent to it.
        text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda old: str(ports[old[0]]), text)
        document = yaml.safe_load(text)
        document["peers"] += [
            {
                "id": name,
                "role": "application_server",
                "uri": self.uris[name],
                "trusted": True,
                "watch": "all",
                "partial_notifications": name == "partial_watcher",
            }
            for name in ("watcher", "partial_watcher")
        ]
        document["subscribers"] += [
            subscriber("carol", {"aka": SIM}, "tel:+15550102"),
            subscriber("office", {"password": PASSWORD}, WILDCARD),
        ]
        return document

    def watch(self, user: str, peer: str = "watcher") -> Sipp:
        watcher = self.play(peer, "any_watcher", self.regent.registrar, "-s", user)
        self.requests(watcher, 1)
        return watcher

    def register(
        self, user: str, expires: int, password: str = PASSWORD
    ) -> list[SipMessage]:
        """The registrar's answers to SIPp as a phone."""
        options = ["-s", user, "-au", f"{user}@{DOMAIN}", "-ap", password]
        options += ["-auth_uri", DOMAIN, "-key", "expires", expires]
        phone = self.play("phone", "phone", self.regent.registrar, *options)
        self.finish(phone)
        return phone.received()

    def command(self, verb: str, user: str, *options: object) -> Process:
        """`regent sip`, with the user's password."""
        words = [binary(), "sip", verb, f"sip:{user}@{DOMAIN}", *options]
        words += ["--server", f"{LOOPBACK}:{self.regent.registrar}"]
        env = regent_environment() | {"REGENT_SIP_PASSWORD": PASSWORD}
        log = self.directory / f"{verb}.log"
        return self.cleanup.enter_context(Process(words, log, env))

    def documents(self, watcher: Sipp, count: int) -> list[Reginfo]:
        return [Reginfo(notify.body) for notify in self.requests(watcher, count)]
