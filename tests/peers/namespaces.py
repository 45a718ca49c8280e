"""Two network namespaces that are joined by a veth pair, and to nothing else.

freeDiameter ignores loopback addresses, both to listen on and to connect to.
"""

import ctypes
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from environment import tool
from processes import run, wait_for

NEAR = "198.51.100.1"
FAR = "198.51.100.2"
CLONE_NEWNET = 0x40000000


@contextmanager
def isolated_link() -> Iterator[list[str]]:
    """Moves this thread, and so the threads and processes it starts, to the near end.

    Yields the words that run a command at the far end.
    """
    assert os.geteuid() == 0, "making network namespaces needs root"
    ip = tool("ip")
    near, far = (f"regent-{secrets.token_hex(6)}" for _ in range(2))
    with ExitStack() as cleanup:
        for name in (near, far):
            run(ip, "netns", "add", name)
            cleanup.callback(run, ip, "netns", "delete", name)
        other_end = ["peer", "name", "wire", "netns", far]
        run(ip, "-n", near, "link", "add", "name", "wire", "type", "veth", *other_end)
        for name, address in ((near, NEAR), (far, FAR)):
            run(ip, "-n", name, "address", "add", f"{address}/30", "dev", "wire")
            # A link-local address comes a second or two late, and Chromium gives up
            # what it is loading whenever the network changes.
            run(ip, "-n", name, "link", "set", "dev", "wire", "addrgenmode", "none")
            for device in ("lo", "wire"):
                run(ip, "-n", name, "link", "set", "dev", device, "up")
        show = [ip, "-n", near, "link", "show", "dev", "wire"]
        wait_for("the link", lambda: "state UP" in run(*show))
        home = cleanup.enter_context(open("/proc/thread-self/ns/net", "rb"))
        _enter(cleanup.enter_context(open(f"/run/netns/{near}", "rb")))
        cleanup.callback(_enter, home)
        yield [ip, "netns", "exec", far]


def _enter(namespace: BinaryIO) -> None:
    # `os.setns` needs Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), f"cannot enter {namespace.name}")
