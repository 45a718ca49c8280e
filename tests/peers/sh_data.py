"""Writing, validating and reading Sh-Data documents."""

import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from environment import tool
from processes import DEADLINE
from suites import keep

Leaves = dict[str, list[str]]


def repository_data(indication: str, sequence_number: int, content: str) -> bytes:
    return (
        '<?xml version="1.0" encoding="UTF-8"?>'
        "<Sh-Data><RepositoryData>"
        f"<ServiceIndication>{indication}</ServiceIndication>"
        f"<SequenceNumber>{sequence_number}</SequenceNumber>"
        f"<ServiceData>{content}</ServiceData>"
        "</RepositoryData></Sh-Data>"
    ).encode()


def assert_valid(document: bytes, schema: Path) -> None:
    command = [tool("xmllint"), "--nonet", "--noout", "--schema", str(schema), "-"]
    result = subprocess.run(
        command, input=document, capture_output=True, timeout=DEADLINE, check=False
    )
    assert result.returncode == 0, f"{result.stderr.decode()}\n{document.decode()}"


def leaves_of(document: bytes | None) -> Leaves:
    """The texts of the childless elements by path. Keeps the document for its schema.

    In a path, `IMS` is Sh-IMS-Data and `E3` is three nested Extension elements.
    """
    if document is None:
        return {}
    keep(document, "ShDataType.xsd")
    leaves: Leaves = {}
    for path, text in _walk(ElementTree.fromstring(document), ""):
        path = path.removeprefix("Sh-Data/").replace("Sh-IMS-Data", "IMS")
        path = re.sub("(Extension/)+", lambda run: f"E{run[0].count('/')}/", path)
        leaves.setdefault(path, []).append(text)
    return leaves


def _walk(element: ElementTree.Element, parent: str) -> Iterator[tuple[str, str]]:
    if len(element) == 0:
        yield parent + element.tag, element.text or ""
    for child in element:
        yield from _walk(child, f"{parent}{element.tag}/")


def under(parent: str, children: dict[str, object]) -> Leaves:
    """Expected leaves. A list stands for a repeated element."""
    return {
        f"{parent}/{path}": value if isinstance(value, list) else [str(value)]
        for path, value in children.items()
    }
