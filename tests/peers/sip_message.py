"""Just enough of a SIP message for a test to read what a peer has received."""

import re


class SipMessage:
    def __init__(self, raw: bytes):
        head, _, self.body = raw.partition(b"\r\n\r\n")
        self.head = head.decode()
        first, second = self.head.split(" ")[:2]
        self.request_uri = second
        self.method, self.status = (
            (None, int(second)) if first == "SIP/2.0" else (first, None)
        )

    def header(self, name: str) -> str:
        """The first line of that name."""
        flags = re.IGNORECASE | re.MULTILINE
        found = re.search(rf"^{name}: *([^\r]*)", self.head, flags)
        assert found, f"no {name} in:\n{self.head}"
        return found[1]

    def values(self, name: str) -> list[str]:
        lines = re.findall(rf"^{name}: *([^\r]*)", self.head, re.MULTILINE)
        return [value.strip() for line in lines for value in line.split(",")]

    def uri(self, name: str) -> str:
        return self.header(name).partition("<")[2].partition(">")[0]
