"""The border between the real peers' suite and that of third-party files.

Only the tests in `third_party` may read files that are not ours to distribute. The
others keep the XML documents that they see, and `third_party/test_schemas.py` checks
those against the official schemas, so that no live scenario has to run twice.
"""

import hashlib
import os
import re
from pathlib import Path

import pytest

from environment import HERE, REPOSITORY

THIRD_PARTY = HERE / "third_party"
DOCUMENTS = "REGENT_PEERS_DOCUMENTS"

# What pytest is collecting or running. conftest.py sets it.
current: pytest.Collector | pytest.Item | None = None


def shared(relative: str) -> Path:
    """Third-party material, which its licences keep out of the repository."""
    assert current and current.path.is_relative_to(THIRD_PARTY), (
        f"only the tests in {THIRD_PARTY} may read {relative}"
    )
    path = Path(os.environ.get("REGENT_SHARED") or REPOSITORY.parent / "shared")
    path /= relative
    assert path.exists(), f"{path} is missing: set REGENT_SHARED"
    return path.resolve()


def keep(document: bytes, schema: str, *, is_valid: bool = True) -> None:
    """Files a document under the verdict that an official schema must give it."""
    assert current and current.get_closest_marker("keeps_documents"), (
        "mark this test keeps_documents, so that .ci/third-party-files can select it"
    )
    if root := os.environ.get(DOCUMENTS):
        verdict = "valid" if is_valid else "invalid"
        folder = Path(root, schema, verdict, current.path.stem)
        folder.mkdir(parents=True, exist_ok=True)
        test = re.sub(r"\W+", "-", current.name).strip("-")
        digest = hashlib.sha256(document).hexdigest()[:16]
        (folder / f"{test}.{digest}.xml").write_bytes(document)
