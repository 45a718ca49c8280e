"""Erlang/OTP's diameter as an application server, with the methods of `Scim`."""

import subprocess
from base64 import b64decode
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from environment import DOMAIN, HERE, LOOPBACK, tool
from processes import DEADLINE, Process, run
from scim import HOST, HSS
from sh_data import repository_data


def build(directory: Path) -> Path:
    run(tool("diameterc"), "-o", directory, HERE / "erlang/sh_dictionary.dia")
    sources = [directory / "sh_dictionary.erl", HERE / "erlang/sh_server.erl"]
    run(tool("erlc"), "-Werror", "-o", directory, *sources)
    return directory


@dataclass
class Decoded:
    """An answer, or a PNR, which has no result."""

    result: int | None
    document: bytes | None


def binary(value: bytes) -> str:
    return f"<<{','.join(map(str, value))}>>"


class ErlangServer(Process):
    def __init__(
        self, beams: Path, log: Path, port: int, user: str, address: str = LOOPBACK
    ):
        self.user = user
        self.taken: Counter[str] = Counter()
        # Without a node name there is no distribution, and so no epmd.
        command = [tool("erl"), "-noshell", "-start_epmd", "false", "-pa", beams]
        command += ["-run", "sh_server", "main", HOST, DOMAIN, address, port]
        super().__init__(command, log, stdin=subprocess.PIPE)

    def __enter__(self) -> Self:
        try:
            self.wait_for_output("^up$")
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.disconnect()
        finally:
            self.stop()

    def disconnect(self) -> None:
        self.child.stdin.close()
        assert self.child.wait(DEADLINE) == 0, self.output()

    def next_notification(self) -> Decoded:
        user, document = self._next("pnr")
        assert user == self.user
        return Decoded(None, document)

    def pull(self, reference: int, service_indication: list[bytes]) -> Decoded:
        return self._ask("UDR", reference, self._keys(service_indication))

    def subscribe(self, reference: int, service_indication: list[bytes]) -> Decoded:
        avps = self._keys(service_indication) | {
            "Subs-Req-Type": "0",
            "Send-Data-Indication": "[1]",
            # In the second era of Diameter's Time.
            "Expiry-Time": "[{{2100,1,1},{0,0,0}}]",
        }
        return self._ask("SNR", reference, avps)

    def update(self, indication: str, sequence_number: int, content: str) -> Decoded:
        document = repository_data(indication, sequence_number, content)
        return self._ask("PUR", 0, {"User-Data": binary(document)})

    def _keys(self, indications: list[bytes]) -> dict[str, str]:
        return {"Service-Indication": f"[{','.join(map(binary, indications))}]"}

    def _ask(self, command: str, reference: int, avps: dict[str, str]) -> Decoded:
        avps = avps | {
            "User-Identity": f"#{{'Public-Identity' => [{binary(self.user.encode())}]}}",
            "Data-Reference": f"[{reference}]",
        }
        fields = ", ".join(f"'{name}' => {term}" for name, term in avps.items())
        self.child.stdin.write(f"{{'{command}', #{{{fields}}}}}.\n".encode())
        self.child.stdin.flush()
        result, document = self._next("answer")
        return Decoded(int(result), document)

    def _next(self, kind: str) -> tuple[str, bytes | None]:
        self.taken[kind] += 1
        lines = self.wait_for_output(rf"^{kind} (ok|fault) (.*)\n", self.taken[kind])
        verdict, rest = lines[self.taken[kind] - 1]
        assert verdict == "ok", f"Erlang refuses the {kind}: {rest}"
        origin, subject, data = rest.split(" ")
        assert origin == HSS, f"{origin} sent the {kind}: {subject}"
        return subject, b64decode(data) or None
