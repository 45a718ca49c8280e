"""Debian's Kamailio as I-CSCF and S-CSCF, with Regent as their HSS.

The rig's ports are fixed, so all of it runs in a network namespace of its own.
"""

import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from environment import DOMAIN, LOOPBACK, REPOSITORY, shared, tool
from namespaces import isolated_link
from players import Players
from processes import DEADLINE, Process, wait_for
from regent import Regent
from sip_message import SipMessage
from sipp import Sipp

HSS = 23868
PORTS = {"scscf": 25060, "icscf": 25061}
PLAYERS = ("phone", "other_phone", "tas", "voicemail")


class KamailioLab(Players):
    def __init__(self, directory: Path, cleanup: ExitStack):
        cleanup.enter_context(isolated_link())
        super().__init__(
            directory, cleanup, dict.fromkeys((*PLAYERS, "watcher"), "udp")
        )
        flags = {
            "--diameter": f"{LOOPBACK}:{HSS}",
            "--apply": REPOSITORY / "examples/kamailio.yaml",
        }
        self.regent = cleanup.enter_context(Regent(directory, flags=flags))
        # Short, since it holds Unix sockets.
        self.work = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.cscfs: dict[str, Process] = {}

    def start(self, role: str, *settings: str) -> None:
        command = [shared("peers/kamailio/run.sh"), role, self.work / role, *settings]
        cscf = Process(["bash", *command], self.directory / f"{role}.log")
        self.cscfs[role] = self.cleanup.enter_context(cscf)

        def is_connected() -> bool:
            assert cscf.is_running(), cscf.output()
            return "I_Open" in self.command(role, "cdp.list_peers")

        wait_for(f"the {role} to connect", is_connected)

    def command(self, role: str, *words: str) -> str:
        command = [tool("kamcmd"), "-s", f"unix:{self.work / role}/ctl", *words]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=DEADLINE, check=False
        ).stdout

    def register(
        self, user: str, expires: int = 600, *, at: str = "icscf", peer: str = "phone"
    ) -> SipMessage:
        """The final answer to SIPp as a phone."""
        options = ["-s", user, "-au", f"{user}@{DOMAIN}", "-ap", "secret"]
        options += ["-auth_uri", DOMAIN, "-key", "expires", expires]
        phone = self.play(peer, "ims_phone", PORTS[at], *options)
        self.finish(phone)
        return phone.received()[-1]

    def watch(self, user: str) -> Sipp:
        watcher = self.play("watcher", "any_watcher", self.regent.broker, "-s", user)
        self.requests(watcher, 1)
        return watcher
