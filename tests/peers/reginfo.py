"""A reginfo document that has been received. It is kept for its schema."""

from xml.etree import ElementTree

from suites import keep

NAMESPACES = {
    "": "urn:ietf:params:xml:ns:reginfo",
    "gr": "urn:ietf:params:xml:ns:gruuinfo",
    "ere": "urn:3gpp:ns:extRegExp:1.0",
}


class Reginfo:
    def __init__(self, document: bytes):
        keep(document, "reginfo-with-gruu.xsd")
        self.root = ElementTree.fromstring(document)
        self.version = int(self.root.get("version"))
        self.state = self.root.get("state")

    def all(self, path: str) -> list[ElementTree.Element]:
        return self.root.findall(path, NAMESPACES)

    def registrations(self) -> dict[str, tuple[str, dict[str, str]]]:
        """For each identity its state, and the event of each contact."""
        return {
            registration.get("aor"): (
                registration.get("state"),
                {
                    contact.findtext("uri", None, NAMESPACES): contact.get("event")
                    for contact in registration.findall("contact", NAMESPACES)
                },
            )
            for registration in self.all("registration")
        }
