"""Regent behind freeDiameter as a relay, each at one end of an isolated link."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from certificates import Certificates
from environment import DOMAIN, tool
from namespaces import FAR, NEAR, isolated_link
from processes import Process
from regent import Regent
from scim import HOST, HSS

RELAY = f"relay.{DOMAIN}"
PORT = 3868
TLS_PORT = 5658


@dataclass(frozen=True)
class Link:
    """The connection between Regent and the relay."""

    regent_dials: bool
    tls: bool

    def __str__(self) -> str:
        dialler = "regent" if self.regent_dials else "relay"
        return f"{dialler}_dials_{'tls' if self.tls else 'tcp'}"


class Relayed:
    def __init__(
        self,
        directory: Path,
        link: Link,
        keys: Certificates,
        cleanup: ExitStack,
        guests: Sequence[str] = (HOST,),
    ):
        self.directory, self.link, self.keys = directory, link, keys
        self.cleanup, self.guests = cleanup, guests
        self.starts = 0
        self.at_far_end = cleanup.enter_context(isolated_link())
        self.regent = cleanup.enter_context(Regent(directory, flags=self._flags()))
        peer = {"id": "relay", "role": "relay", "diameter_host": RELAY}
        peer |= {"addresses": [FAR], "require_tls": link.tls}
        if link.regent_dials:
            uri = f"aaas://{FAR}:{TLS_PORT}" if link.tls else f"aaa://{FAR}:{PORT}"
            peer |= {"diameter_uri": uri, "connect": True}
        self.regent.rest("POST", "/v1/apply", {"peers": [peer]})
        self.start_relay()

    def start_relay(self) -> None:
        """Returns once both sides call the connection between them open."""
        self.starts += 1
        settings = self.directory / "relay.conf"
        settings.write_text(self._settings())
        command = [*self.at_far_end, tool("freeDiameterd"), "-c", settings]
        log = self.directory / f"relay-{self.starts}.log"
        self.relay = self.cleanup.enter_context(Process(command, log))
        self.wait_until_open(HSS)
        opened = rf"connection open.*{RELAY}.*tls={str(self.link.tls).lower()}"
        self.regent.wait_for_output(opened, self.starts)

    def wait_until_open(self, host: str) -> None:
        self.relay.wait_for_output(rf"-> 'STATE_OPEN'\s+'{re.escape(host)}'")

    def _flags(self) -> dict[str, object]:
        """Only the listener that the link needs is within the relay's reach."""
        flags: dict[str, object] = {}
        if self.link.tls:
            flags["--tls-cert"] = self.keys.certificate(HSS)
            flags["--tls-key"] = self.keys.key(HSS)
            flags["--tls-ca"] = self.keys.authority
        if not self.link.regent_dials:
            listener = "--diameter-tls" if self.link.tls else "--diameter"
            flags[listener] = f"{NEAR}:{self._port()}"
        return flags

    def _port(self) -> int:
        return TLS_PORT if self.link.tls else PORT

    def _settings(self) -> str:
        # A ConnectPeer without an address would be looked up in the DNS, so those
        # who dial in are on a white list. ALLOW_IPSEC lets them in without TLS.
        guests, dialled = [f"ALLOW_IPSEC {host}" for host in self.guests], ""
        if self.link.regent_dials:
            guests.append(HSS if self.link.tls else f"ALLOW_IPSEC {HSS}")
        else:
            options = f'ConnectTo = "{NEAR}"; Port = {self._port()};'
            options += "" if self.link.tls else " No_TLS;"
            dialled = f'ConnectPeer = "{HSS}" {{ {options} }};'
        white_list = self.directory / "guests.conf"
        white_list.write_text("\n".join([*guests, ""]))
        # It demands credentials even when no peer uses TLS.
        return f"""
            Identity = "{RELAY}";
            Realm = "{DOMAIN}";
            ListenOn = "{FAR}";
            Port = {PORT};
            SecPort = {TLS_PORT};
            No_SCTP;
            No_IPv6;
            TLS_Cred = "{self.keys.certificate(RELAY)}", "{self.keys.key(RELAY)}";
            TLS_CA = "{self.keys.authority}";
            LoadExtension = "acl_wl.fdx" : "{white_list}";
            {dialled}
        """
