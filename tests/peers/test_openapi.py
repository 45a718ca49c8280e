"""Schemathesis looks for a 5xx, or an answer that contradicts `openapi.yaml`."""

import re
import sys
from pathlib import Path

from environment import REPOSITORY
from namespaces import isolated_link
from processes import run
from regent import Regent

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance,ignored_auth"
)
# Names that exist, so that it gets past the 404s.
SETTINGS = """
[[operations]]
include-path-regex = "^/v1/identities/"
parameters = { "path.uri" = "sip:alice@ims.example.org" }

[[operations]]
include-path-regex = "^/v1/private-identities/"
parameters = { "path.id" = "alice@ims.example.org" }
"""


def test_schemathesis_finds_nothing(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    flags = {"--apply": REPOSITORY / "examples/lab.yaml", "--registrar": "127.0.0.1:0"}
    # It makes up peers and contacts at any address, and Regent would try to reach them.
    with isolated_link(), Regent(tmp_path, flags=flags) as regent:
        report = run(
            Path(sys.executable).with_name("schemathesis"),
            "run",
            REPOSITORY / "openapi.yaml",
            f"--url={regent.url}",
            f"--header=Authorization: Bearer {regent.token}",
            f"--checks={CHECKS}",
            # A stream never ends.
            "--exclude-path=/v1/events",
            "--max-examples=15",
            "--seed=1",
            "--phases=coverage,fuzzing",
            "--suppress-health-check=all",
            "--no-color",
            cwd=tmp_path,
            timeout=600,
        )
        assert regent.is_running() and "panicked" not in regent.output()
    assert int(re.search(r"(\d+) generated", report)[1]) > 1000, report
