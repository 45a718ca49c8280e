"""A node with SIPp as the phones and servers of a call."""

from contextlib import ExitStack
from pathlib import Path

from environment import DOMAIN, LOOPBACK
from players import Players
from regent import Regent
from roles import Script, caller
from sip_message import SipMessage
from sipp import Sipp

ALICE, BOB, CAROL = (f"sip:{name}@{DOMAIN}" for name in ("alice", "bob", "carol"))
SERVERS = ("foo", "bar", "baz")


class CallLab(Players):
    def __init__(self, directory: Path, cleanup: ExitStack):
        names = (*SERVERS, "alice", "bob", "carol", "gateway")
        super().__init__(directory, cleanup, dict.fromkeys(names, "udp"))
        flags = {"--registrar": f"{LOOPBACK}:0", "--next-hop": self.uris["gateway"]}
        self.regent = cleanup.enter_context(Regent(directory, flags=flags))
        self.uris["broker"] = f"sip:{LOOPBACK}:{self.regent.broker}"
        self.uris["registrar"] = f"sip:{LOOPBACK}:{self.regent.registrar}"
        server = {"role": "application_server", "trusted": True}
        peers = [server | {"id": name, "uri": self.uris[name]} for name in SERVERS]
        peers.append({"id": "pcscf", "role": "cscf"})
        self.regent.rest("POST", "/v1/apply", {"peers": peers})
        for user in ("alice", "bob", "carol"):
            self.provision(user, {})

    def provision(self, user: str, profile: dict) -> None:
        subscriber = {
            "id": user,
            "private_identities": [{"id": f"{user}@{DOMAIN}", "password": "secret"}],
            "public_identities": [
                {"uri": f"sip:{user}@{DOMAIN}", "service_profile": user}
            ],
        }
        profiles = [profile | {"id": user}]
        document = {"service_profiles": profiles, "subscribers": [subscriber]}
        self.regent.rest("POST", "/v1/apply", document)

    def register(self, user: str) -> None:
        options = ["-s", user, "-au", f"{user}@{DOMAIN}", "-ap", "secret"]
        options += ["-auth_uri", DOMAIN, "-key", "expires", 600]
        phone = self.play(user, "phone", self.regent.registrar, *options)
        self.finish(phone)
        assert phone.received()[-1].status == 200

    def alice_calls(self, uri: str, **how: bool) -> Script:
        """As it comes from her P-CSCF."""
        route = f"Route: <{self.uris['registrar']};orig;lr>"
        return caller(uri, ALICE, route, f"P-Asserted-Identity: <{ALICE}>", **how)

    def perform(self, first: tuple[str, Script], **others: Script) -> dict[str, Sipp]:
        """Plays all the scripts to their end. The first begins with a request."""
        players = {name: self.act(name, script) for name, script in others.items()}
        players[first[0]] = self.act(*first, self.regent.registrar)
        self.finish(*players.values())
        return players

    def records(self) -> list[dict]:
        """The oldest first, once every call has ended."""

        def ended() -> list[dict] | None:
            records = self.regent.rest("GET", "/v1/call-records")["items"][::-1]
            is_over = not self.regent.rest("GET", "/v1/calls")["items"]
            is_stored = all(record["state"] == "ended" for record in records)
            return records if is_over and is_stored else None

        return self.wait_for("the calls to end", ended)


def invites(player: Sipp) -> list[SipMessage]:
    return [message for message in player.received() if message.method == "INVITE"]


def answer_to(player: Sipp) -> SipMessage:
    return next(message for message in player.received() if message.status == 200)
