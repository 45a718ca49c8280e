"""The softphone baresip, headless. It registers at once, and deregisters when stopped."""

from pathlib import Path

from environment import DOMAIN, LOOPBACK, tool
from processes import Process


class Baresip(Process):
    def __init__(self, directory: Path, registrar: int, user: str, password: str):
        program = Path(tool("baresip")).resolve()
        home = directory / "baresip"
        home.mkdir()
        settings = {
            "sip_listen": f"{LOOPBACK}:0",
            "net_interface": LOOPBACK,
            "module_path": program.parents[1] / "lib/baresip/modules",
            "module_tmp": "uuid.so",
            "module_app": "account.so",
        }
        lines = [f"{name} {value}\n" for name, value in settings.items()]
        (home / "config").write_text("".join(lines))
        # With an address as the outbound proxy, the domain is never looked up.
        (home / "accounts").write_text(
            f"<sip:{user}@{DOMAIN}>;auth_pass={password};regint=600"
            f';outbound="sip:{LOOPBACK}:{registrar}"\n'
        )
        command = [program, "-4", "-s", "-f", home]
        super().__init__(command, directory / "baresip.log", {"HOME": str(home)})
