"""SIPp scenarios for the parties of a call: phones, proxies and B2BUAs.

A B2BUA's other Call-IDs end in `///` and the first, so SIPp takes them for one call.
"""

import re
from pathlib import Path
from typing import Self
from xml.sax.saxutils import quoteattr

from environment import LOOPBACK

VIA = "Via: SIP/2.0/UDP [local_ip]:[local_port];branch="
CONTACT = "Contact: <sip:[local_ip]:[local_port]>"
LINE = "[[:print:]]*"


def lines_named(name: str) -> str:
    return f"({name}: {LINE}([[:cntrl:]]+{name}: {LINE})*)"


# What is kept of an INVITE, as the last group that a pattern opens first.
KEPT = {
    "uri": "^INVITE ([^ ]*)",
    "vias": lines_named("Via"),
    "from": f"[[:cntrl:]](From: {LINE})",
    "sender": f"[[:cntrl:]]From: ({LINE})",
    "to": f"[[:cntrl:]](To: {LINE})",
    "id": f"(Call-ID: {LINE})",
    "cseq": f"(CSeq: {LINE})",
    "recorded": lines_named("Record-Route"),
    "onward": f"[[:cntrl:]]Route: <[^<]*(<{LINE}([[:cntrl:]]+Route: {LINE})*)",
    "sdp": "(v=0.*[[:graph:]])",
    "target": "Contact: <([^>]*)",
    "route": "Record-Route: (<[^>]*>)",
}


def sdp(owner: str, port: int) -> str:
    return (
        f"v=0\no={owner} 1 1 IN IP4 {LOOPBACK}\ns=-\nc=IN IP4 {LOOPBACK}\n"
        f"t=0 0\nm=audio {port} RTP/AVP 0"
    )


class Script:
    """`[$name_part]` in a message stands for that part of the message kept as `name`."""

    def __init__(self) -> None:
        self.steps: list[str] = []

    def write(self, path: Path) -> Path:
        text = "\n".join(self.steps)

        def actions(place: re.Match[str]) -> str:
            used = [part for part in KEPT if f"[${place[1]}_{part}]" in text]
            found = "".join(
                f'<ereg regexp={quoteattr(KEPT[part])} search_in="msg" '
                f'check_it="true" assign_to="whole,{place[1]}_{part}"/>'
                for part in used
            )
            return f"<action>{found}</action>" if found else ""

        text = re.sub(r"KEEP (\w+)", actions, text)
        text += '<Reference variables="whole"/>' if "whole," in text else ""
        path.write_text(f'<?xml version="1.0"?>\n<scenario>\n{text}\n</scenario>\n')
        return path

    def send(self, *lines: str, body: str = "", repeat: bool = False) -> Self:
        kind = ["Content-Type: application/sdp"] if body else []
        head = "\n".join([*filter(None, lines), *kind, "Content-Length: [len]"])
        again = ' retrans="500"' if repeat else ""
        self.steps.append(f"<send{again}><![CDATA[\n{head}\n\n{body}\n]]></send>")
        return self

    def receive(
        self, what: str | int, name: str = "unused", routes: bool = False
    ) -> Self:
        kind = "request" if isinstance(what, str) else "response"
        if kind == "response":
            self.steps.append('<recv response="100" optional="true"/>')
        rrs = ' rrs="true"' if routes else ""
        self.steps.append(f'<recv {kind}="{what}"{rrs}>KEEP {name}</recv>')
        return self

    def pause(self, milliseconds: int) -> Self:
        self.steps.append(f'<pause milliseconds="{milliseconds}"/>')
        return self

    def turn_to(self, port: int | None) -> Self:
        place = f'<setdest host="{LOOPBACK}" port="{port}" protocol="udp"/>'
        self.steps += [f"<nop><action>{place}</action></nop>"] if port else []
        return self

    def reply(self, status: int, *lines: str, body: str = "") -> Self:
        """To the request that came last."""
        copied = [
            f"[last_{name}:]" for name in ("Via", "From", "To", "Call-ID", "CSeq")
        ]
        return self.send(f"SIP/2.0 {status} Reply", *copied, *lines, body=body)

    def answer(self, status: int, body: str = "", *, recorded: bool = True) -> Self:
        """To the INVITE that was kept as `in`. A final response waits for its ACK."""
        self.send(
            f"SIP/2.0 {status} Answer",
            "[$in_vias]\n[$in_from]\n[$in_to];tag=[pid]\n[$in_id]\n[$in_cseq]",
            "[$in_recorded]" if recorded else "",
            CONTACT,
            body=body,
            repeat=status >= 200,
        )
        return self.receive("ACK") if status >= 200 else self

    def request(self, method: str, uri: str, leg: str, *lines: str, **how) -> Self:
        """An INVITE, or what shares its branch. Each leg is a dialog of its own."""
        return self.send(
            f"{method} {uri} SIP/2.0",
            f"{VIA}z9hG4bK[pid]{leg}",
            f"Max-Forwards: 70\nCall-ID: {leg}///[call_id]\nCSeq: 1 {method}",
            *lines,
            repeat=method != "ACK",
            **how,
        )

    def within(self, method: str, leg: str, *, sole: bool = False) -> Self:
        """In the dialog of the 200 that was kept as `leg`.

        SIPp holds one route set. With `sole`, the route is the 200's only Record-Route.
        """
        target, routes = ("[next_url]", "[routes]")
        if sole:
            target, routes = f"[${leg}_target]", f"Route: [${leg}_route]"
        self.send(
            f"{method} {target} SIP/2.0\n{VIA}[branch]\nMax-Forwards: 70\n{routes}",
            f"[${leg}_from]\n[${leg}_to]\n[${leg}_id]",
            f"CSeq: {1 if method == 'ACK' else 2} {method}",
            repeat=method != "ACK",
        )
        return self if method == "ACK" else self.receive(200)

    def invite(
        self, uri: str, leg: str, sender: str, *lines: str, body: str = ""
    ) -> Self:
        parties = f"From: <{sender}>;tag=[pid]{leg}\nTo: <{uri}>"
        return self.request("INVITE", uri, leg, parties, CONTACT, *lines, body=body)

    def take_bye(self) -> Self:
        return self.receive("BYE").reply(200)


def caller(uri: str, sender: str, *lines: str, ringing: bool = False) -> Script:
    """Up to its ACK."""
    script = Script().invite(uri, "out", sender, *lines, body=sdp("caller", 1000))
    if ringing:
        script.receive(180)
    return script.receive(200, "out", routes=True).within("ACK", "out")


def hang_up(script: Script) -> Script:
    return script.pause(300).within("BYE", "out")


def invited() -> Script:
    return Script().receive("INVITE", "in", routes=True)


def callee(name: str = "callee") -> Script:
    return invited().answer(200, sdp(name, 2000)).take_bye()


def absent_callee() -> Script:
    return invited().answer(180).receive("CANCEL").reply(200).answer(487)


def proxy(
    name: str,
    onward: int | None = None,
    back: int | None = None,
    *,
    rings: bool = False,
) -> Script:
    """It does not record its route. `onward` and `back` are for a server in a group."""
    passed = ["Record-Route", "From", "To", "Call-ID", "CSeq", "Contact"]
    copied = "\n".join(f"[last_{name}:]" for name in passed)
    script = Script().receive("INVITE", "in").turn_to(onward)
    script.send(
        f"INVITE [$in_uri] SIP/2.0\n{VIA}[branch]\n[$in_vias]\nRoute: [$in_onward]",
        f"{copied}\n[last_Max-Forwards:]\n[last_P-Asserted-Identity:]",
        f"[last_Seen-By:]\nSeen-By: {name}",
        body="[$in_sdp]",
        repeat=True,
    )
    script.steps += (
        [
            '<recv response="100" optional="true"/>',
            '<recv response="180" optional="true"/>',
        ]
        if rings
        else []
    )
    script.receive(200, "out").turn_to(back)
    return script.send("SIP/2.0 200 OK\n[$in_vias]", copied, body="[$out_sdp]")


def send_on(script: Script, leg: str, uri: str, *lines: str) -> Script:
    """A B2BUA's INVITE for the one that it has kept as `in`."""
    route = "Route: [$in_onward]"
    return script.invite(uri, leg, "sip:b2bua@invalid", route, *lines, body="[$in_sdp]")


def join(script: Script, leg: str) -> Script:
    """The rest of a B2BUA's call, once its INVITE is sent."""
    script.receive(200, leg, routes=True).within("ACK", leg)
    return script.answer(200, f"[${leg}_sdp]").take_bye().within("BYE", leg)


def b2bua(name: str, uri: str = "[$in_uri]", *lines: str) -> Script:
    script = Script().receive("INVITE", "in")
    seen = f"[last_Seen-By:]\nSeen-By: {name}"
    return join(send_on(script, name, uri, seen, *lines), name)
