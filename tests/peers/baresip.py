"""The softphone baresip, headless. It registers at once, and deregisters when stopped."""

from pathlib import Path

from environment import DOMAIN, LOOPBACK, tool
from processes import Process


class Baresip(Process):
    """It answers every call. With `dial` it makes one, and plays a tone."""

    def __init__(
        self, directory: Path, registrar: int, user: str, password: str, dial: str = ""
    ):
        program = Path(tool("baresip")).resolve()
        home = directory / f"baresip-{user}"
        home.mkdir()
        settings = [
            f"sip_listen {LOOPBACK}:0",
            f"net_interface {LOOPBACK}",
            f"module_path {program.parents[1] / 'lib/baresip/modules'}",
            "audio_source ausine,440",
            "ausrc_srate 48000",
            "ausrc_channels 2",
            "module g711.so",
            "module ausine.so",
            "module_tmp uuid.so",
            "module_app account.so",
            "module_app menu.so",
        ]
        (home / "config").write_text("\n".join([*settings, ""]))
        # With an address as the outbound proxy, the domain is never looked up.
        (home / "accounts").write_text(
            f"<sip:{user}@{DOMAIN}>;auth_pass={password};regint=600;answermode=auto"
            f';outbound="sip:{LOOPBACK}:{registrar}"\n'
        )
        command = [program, "-4", "-s", "-f", home]
        command += ["-e", f"/dial {dial}"] if dial else []
        super().__init__(command, home.with_suffix(".log"), {"HOME": str(home)})
