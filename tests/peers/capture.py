"""A tshark capture of some loopback ports, and what tshark reads in it."""

import json
import socket
import subprocess
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from environment import LOOPBACK, tool
from processes import DEADLINE, Process, wait_for

NO_CAPTURE = (
    "tshark cannot capture on lo. Live capture needs root, or a dumpcap with "
    "CAP_NET_RAW and CAP_NET_ADMIN that this user may run (on Debian: "
    "`dpkg-reconfigure wireshark-common`, and join the group wireshark)."
)


class Capture(Process):
    def __init__(
        self,
        directory: Path,
        ports: list[tuple[str, int, str]],
        *,
        is_isolated: bool = False,
    ):
        """Each port is given as (transport, number, dissector).

        Inside `isolated_link()`, `is_isolated` takes in the link as well.
        """
        self.tshark = [tool("tshark"), "-n"]
        self.file = directory / "run.pcapng"
        self.marker = socket.socket(type=socket.SOCK_DGRAM)
        self.marker.bind((LOOPBACK, 0))
        ports = [*ports, ("udp", self.marker.getsockname()[1], "data")]
        for transport, number, dissector in ports:
            self.tshark += ["-d", f"{transport}.port=={number},{dissector}"]
        port_filter = " or ".join(f"{transport} port {n}" for transport, n, _ in ports)
        command = [
            *self.tshark,
            "-i",
            "any" if is_isolated else "lo",
            "-f",
            port_filter if is_isolated else f"host {LOOPBACK} and ({port_filter})",
        ]
        command += ["-w", self.file, "-P", "-l", "-T", "fields", "-e", "data.data"]
        super().__init__(command, directory / "tshark.log")

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.marker.close()

    def synchronise(self, label: bytes) -> None:
        """Returns once tshark has seen a datagram sent now, and so all before it.

        It announces a capture before it takes packets, and drops the last ones
        when it is stopped.
        """

        def is_seen() -> bool:
            assert self.is_running(), f"{NO_CAPTURE}\n{self.output()}"
            self.marker.sendto(label, self.marker.getsockname())
            return label.hex() in self.output()

        wait_for("tshark to capture a packet on lo", is_seen)

    def read(self, display_filter: str, *options: str) -> str:
        command = [*self.tshark, "-r", str(self.file), "-Y", display_filter, *options]
        result = subprocess.run(
            command, capture_output=True, text=True, timeout=DEADLINE, check=False
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    def messages(self) -> list["Dissected"]:
        """Each SIP and Diameter message once, however often UDP repeated it."""
        text = self.read("sip or diameter", "-T", "json", "-x")
        # Pairs, because a segment with two messages has the same key twice.
        packets = json.loads(text, object_pairs_hook=tuple)
        distinct = {}
        for packet in packets:
            layers = next(find(packet, "layers"))
            for (_, raw), (protocol, tree) in pairwise(layers):
                if protocol in ("sip", "diameter"):
                    transport = "tcp" if "tcp" in dict(layers) else "udp"
                    distinct[raw[0]] = Dissected(protocol, transport, tree)
        return list(distinct.values())


class Dissected:
    def __init__(self, protocol: str, transport: str, tree: tuple):
        self.protocol = protocol
        self.transport = transport
        self.tree = tree

    def field(self, name: str) -> str | None:
        """The first value, so that a message hides the one that it includes."""
        return next(find(self.tree, name), None)

    def xml_bodies(self) -> list[bytes]:
        return [bytes.fromhex(raw[0]) for raw in find(self.tree, "xml_raw")]


def find(tree: tuple, name: str) -> Iterator[Any]:
    for key, value in tree:
        if key == name:
            yield value
        elif isinstance(value, tuple):
            yield from find(value, name)
