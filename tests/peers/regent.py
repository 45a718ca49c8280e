"""A `regent serve` process and its REST interface."""

import json
import os
import re
import secrets
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import quote

from environment import LOOPBACK, binary
from processes import DEADLINE, Process, wait_for


class Regent(Process):
    def __init__(self, directory: Path, database: str | None = None):
        self.token = secrets.token_hex(16)
        # The caller's own settings must not reach the node under test.
        env = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("REGENT_", "RUST_LOG"))
        }
        env |= {"REGENT_ADMIN_TOKEN": self.token, "NO_COLOR": "1"}
        command = [binary(), "serve", "--data-dir", directory / "data"]
        command += ["--registrar", "off"]
        for listener in ("--http", "--diameter", "--broker"):
            command += [listener, f"{LOOPBACK}:0"]
        if database:
            command += ["--database", database]
        super().__init__(command, directory / "regent.log", env)
        try:
            ports = wait_for("Regent to be ready", self._ports)
        except BaseException:
            self.stop()
            raise
        self.http, self.diameter, self.broker = (
            int(ports[name]) for name in ("http", "diameter", "broker")
        )

    def _ports(self) -> dict[str, str] | None:
        assert self.is_running(), f"Regent exited:\n{self.output()}"
        ready = re.search(r"\bready\b.*\n", self.output())
        return dict(re.findall(r"(\w+)=[\d.]+:(\d+)", ready[0])) if ready else None

    def rest(self, method: str, path: str, body: Any = None) -> Any:
        """The JSON of a successful answer."""
        kind = "merge-patch+json" if method == "PATCH" else "json"
        headers = {
            "Authorization": f"Bearer {self.token}",
            "Content-Type": f"application/{kind}",
        }
        content = None if body is None else json.dumps(body)
        with closing(HTTPConnection(LOOPBACK, self.http, timeout=DEADLINE)) as http:
            http.request(method, path, content, headers)
            response = http.getresponse()
            text = response.read().decode()
        assert response.status == 200, f"{method} {path}: {response.status} {text}"
        return json.loads(text)

    def identity(self, uri: str) -> dict:
        return self.rest("GET", f"/v1/identities/{quote(uri, safe='')}")
