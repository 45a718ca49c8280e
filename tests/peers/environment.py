"""What the suite needs from the machine. Whatever is missing fails a test."""

import os
import shutil
from pathlib import Path

HERE = Path(__file__).resolve().parent
REPOSITORY = HERE.parents[1]
LOOPBACK = "127.0.0.1"
DOMAIN = "ims.example.org"


def binary() -> Path:
    path = Path(os.environ.get("REGENT_BINARY") or REPOSITORY / "target/debug/regent")
    assert path.is_file(), f"{path} is missing: build it, or set REGENT_BINARY"
    return path.resolve()


def shared(relative: str) -> Path:
    """Third-party material, which its licences keep out of the repository."""
    path = Path(os.environ.get("REGENT_SHARED") or REPOSITORY.parent / "shared")
    path /= relative
    assert path.exists(), f"{path} is missing: set REGENT_SHARED"
    return path.resolve()


def tool(name: str) -> str:
    packages = {"sipp": "sip-tester", "tshark": "tshark", "xmllint": "libxml2-utils"}
    path = shutil.which(name)
    assert path, f"{name} is not on the PATH: install Debian's {packages[name]}"
    return path
