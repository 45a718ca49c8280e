"""The softphone linphone, through its console. It registers at once."""

import re
import subprocess
from pathlib import Path

from environment import DOMAIN, LOOPBACK, tool
from processes import Process, wait_for

# Port -1 is any free port, and 0 turns the transport off.
# With an address as the route, the domain is never looked up.
SETTINGS = """\
[sip]
sip_port=-1
sip_tcp_port=0
sip_tls_port=0
default_proxy=0

[rtp]
audio_rtp_port=-1

[auth_info_0]
username={user}
passwd={password}
domain={domain}

[proxy_0]
reg_identity=sip:{user}@{domain}
reg_proxy=<{registrar}>
reg_route=<{registrar};lr>
reg_expires=600
reg_sendregister=1
"""


class Linphone(Process):
    """It answers every call, and plays a recording.

    It listens on every address, so start it inside `isolated_link()`.
    """

    def __init__(self, directory: Path, registrar: int, user: str, password: str):
        program = Path(tool("linphonec")).resolve()
        home = directory / f"linphone-{user}"
        # It does not create the folder for its databases.
        (home / ".local/share/linphone").mkdir(parents=True)
        settings = home / "linphonerc"
        uri = f"sip:{LOOPBACK}:{registrar};transport=udp"
        settings.write_text(
            SETTINGS.format(user=user, password=password, domain=DOMAIN, registrar=uri)
        )
        self.debug_log = home / "debug.log"
        command = [program, "-c", settings, "-a", "-d", 6, "-l", self.debug_log]
        env = {
            "HOME": str(home),
            # These hide the machine's sound cards and sound server, if it has any.
            "ALSA_CONFIG_PATH": "/dev/null",
            "PULSE_SERVER": f"unix:{home / 'absent'}",
        }
        super().__init__(command, home.with_suffix(".log"), env, subprocess.PIPE)
        self.type("soundcard use files")
        self.type(f"play {program.parents[1] / 'share/sounds/linphone/hello8000.wav'}")

    def wait_until_registered(self) -> None:
        """The console does not announce it, so this asks until it says so."""

        def is_registered() -> bool:
            answer = r"^registered(,|=)"
            asked = len(re.findall(answer, self.output(), re.MULTILINE))
            self.type("status register")
            return self.wait_for_output(answer, asked + 1)[-1] == ","

        wait_for("linphone to register", is_registered)

    def wait_for_audio(self) -> None:
        """Once a second, the debug log has the kbit/s that come in. G.711 needs 80."""

        def is_coming_in() -> bool:
            log = self.debug_log.read_text(errors="replace")
            rates = re.findall(r"RTP : \[d=([\d.]+)", log)
            return any(float(rate) > 10 for rate in rates)

        wait_for("audio to reach linphone", is_coming_in)

    def dial(self, uri: str) -> None:
        self.type(f"call {uri}")

    def hold(self) -> None:
        self.type("pause")

    def resume(self) -> None:
        self.type("resume")

    def transfer(self, uri: str) -> None:
        self.type(f"transfer {uri}")

    def hang_up(self) -> None:
        self.type("terminate")

    def wait_for_call(self, uri: str) -> None:
        self.wait_for_output(f"Media streams established with {re.escape(uri)}")

    def wait_for_end_of_call(self, uri: str) -> None:
        self.wait_for_output(rf"Call \d+ with {re.escape(uri)} ended \(No error\)")
