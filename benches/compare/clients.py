"""Clients that send one request at a time, for work that `regent bench` does not do."""

import hashlib
import itertools
import json
import re
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from queue import Queue

from servers import DOMAIN

# Seconds. A debug build needs many for some requests.
TIMEOUT = 300
SH, CX, TGPP = 16777217, 16777216, 10415
NUMBERS = itertools.count(1)


def connect(address: str) -> socket.socket:
    host, _, port = address.partition(":")
    return socket.create_connection((host, int(port)))


class Rest:
    def __init__(self, address: str, token: str = "bench") -> None:
        self.address, self.token = address, token

    def send(self, method: str, path: str, body: object = None, kind: str = "") -> str:
        """A body that is no string is sent as JSON."""
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        headers = {"Authorization": f"Bearer {self.token}"}
        headers["Content-Type"] = kind or "application/json"
        with closing(HTTPConnection(self.address, timeout=TIMEOUT)) as http:
            http.request(method, f"/v1/{path}", text, headers)
            response = http.getresponse()
            answer = response.read().decode()
        if response.status >= 300:
            raise RuntimeError(f"{method} {path}: {response.status} {answer[:500]}")
        return answer


class Connection:
    """A TCP connection, and a thread that reads it."""

    def __init__(self, cleanup: ExitStack, stream: socket.socket) -> None:
        self.stream, self.reader = stream, stream.makefile("rb")
        self.writing = threading.Lock()
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        cleanup.callback(self.close)
        threading.Thread(target=self.run, daemon=True).start()

    def run(self) -> None:
        with suppress(OSError), self.stream, self.reader:
            while self.read():
                pass

    def read(self) -> bool:
        """Handles one message, unless the connection has ended."""
        raise NotImplementedError

    def write(self, message: bytes) -> None:
        with self.writing:
            self.stream.sendall(message)

    def close(self) -> None:
        with suppress(OSError):
            self.stream.shutdown(socket.SHUT_RDWR)


def avp(code: int, value: bytes | str | int, vendor: int = 0) -> bytes:
    if isinstance(value, int):
        value = struct.pack("!I", value)
    data = value.encode() if isinstance(value, str) else value
    rest = (struct.pack("!I", vendor) if vendor else b"") + data
    flags = 0xC0 if vendor else 0x40
    padding = bytes(-len(rest) % 4)
    return struct.pack("!II", code, flags << 24 | 8 + len(rest)) + rest + padding


def tgpp(code: int, value: bytes | str | int) -> bytes:
    return avp(code, value, TGPP)


def application(number: int) -> bytes:
    return avp(260, avp(266, TGPP) + avp(258, number))


class Diameter(Connection):
    """It accepts whatever it is sent."""

    SUCCESS = avp(268, 2001)

    def __init__(self, cleanup: ExitStack, address: str, peer: str) -> None:
        self.answers: Queue[bytes] = Queue()
        self.origin = avp(264, f"{peer}.{DOMAIN}") + avp(296, DOMAIN)
        super().__init__(cleanup, connect(address))
        host = avp(257, b"\0\1\x7f\0\0\1") + avp(266, 0) + avp(269, "limits")
        self.exchange(257, 0, self.origin + host + application(SH) + application(CX))

    def read(self) -> bool:
        head = self.reader.read(20)
        if len(head) < 20:
            return False
        body = self.reader.read(int.from_bytes(head[1:4]) - 20)
        if head[4] & 0x80:
            session = body[: (int.from_bytes(body[5:8]) + 3) & ~3]
            answer = session * any(head[8:12]) + self.SUCCESS + self.origin
            self.frame(bytes([head[4] & 0x40]) + head[5:], answer)
        else:
            self.answers.put(body)
        return True

    def frame(self, head: bytes, body: bytes) -> None:
        self.write(struct.pack("!I", 1 << 24 | 20 + len(body)) + head + body)

    def exchange(self, command: int, number: int, body: bytes) -> None:
        flags, hop = 0xC0 if number else 0x80, next(NUMBERS)
        self.frame(struct.pack("!4I", flags << 24 | command, number, hop, hop), body)
        answer = self.answers.get(timeout=TIMEOUT)
        if self.SUCCESS not in answer:
            raise RuntimeError(f"command {command}: {answer[:600]!r}")

    def ask(self, command: int, number: int, *avps: bytes) -> None:
        session = avp(263, f"limits;{next(NUMBERS)}") + application(number)
        route = avp(277, 1) + self.origin + avp(283, DOMAIN)
        self.exchange(command, number, session + route + b"".join(avps))

    def sh(self, command: int, user: str, reference: int, *avps: bytes) -> None:
        self.ask(command, SH, tgpp(700, tgpp(601, user)), tgpp(703, reference), *avps)


class Sip(Connection):
    """A phone, an S-CSCF, a watcher or a server. It proxies calls, and accepts the rest."""

    def __init__(
        self, cleanup: ExitStack, stream: socket.socket, heard: Callable[[], None]
    ) -> None:
        """`heard` is called for each request that it has accepted."""
        self.responses: Queue[list[str]] = Queue()
        self.heard = heard
        self.address = f"127.0.0.1:{stream.getsockname()[1]}"
        self.via = f"Via: SIP/2.0/TCP {self.address};branch=z9hG4bK"
        super().__init__(cleanup, stream)

    def read(self) -> bool:
        lines = []
        while line := self.reader.readline().decode().rstrip():
            lines.append(line)
        if not lines:
            return False
        self.reader.read(int(header(lines, "Content-Length")))
        start, *fields = (line for line in lines if not line.startswith("Content-"))
        vias = named(fields, "Via")
        if start.startswith("SIP/") and len(vias) > 1:
            fields.remove(vias[0])
            self.put([start, *fields])
        elif start.startswith("SIP/"):
            if not start.startswith("SIP/2.0 1"):
                self.responses.put(lines)
        elif start.startswith(("INVITE", "ACK")):
            routes = ",".join(line[6:] for line in named(fields, "Route")).split(",")
            fields = [line for line in fields if not line.startswith("Route:")]
            fields += [f"Route:{route}" for route in routes[1:]]
            self.put([start, self.via + md5(vias[0]), *fields])
        else:
            copied = named(fields, "Via", "From", "To", "Call-ID", "CSeq")
            self.put(["SIP/2.0 200 OK", *copied])
            self.heard()
        return True

    def put(self, lines: list[str]) -> None:
        self.write("\r\n".join([*lines, "Content-Length: 0", "", ""]).encode())

    def ask(
        self, request: str, sender: str, to: str, *fields: str, status: int = 200
    ) -> list[str]:
        """`request` is the method and the Request-URI."""
        number = next(NUMBERS)
        dialog = [f"From: <{sender}>;tag={number}", f"To: <{to}>"]
        dialog += [f"Call-ID: {number}@{self.address}"]
        dialog += [f"CSeq: 1 {request.split()[0]}", "Max-Forwards: 200"]
        self.put([f"{request} SIP/2.0", f"{self.via}{number}", *dialog, *fields])
        response = self.responses.get(timeout=TIMEOUT)
        if not response[0].startswith(f"SIP/2.0 {status}"):
            raise RuntimeError(f"{request}: {response[0]} {named(response, 'Warning')}")
        return response

    def third_party_register(self, user: str, *fields: str) -> None:
        scscf = f"sip:{self.address}"
        contact = [f"Contact: <{scscf}>", "Expires: 3600"]
        self.ask(f"REGISTER sip:{DOMAIN}", scscf, user, *contact, *fields)

    def register(self, user: str, contacts: range) -> None:
        """As a phone, whose private identity is `user` without the scheme."""
        uri, name = f"sip:{DOMAIN}", user.removeprefix("sip:")
        fields = [f"Contact: <sip:phone{n}@{self.address}>" for n in contacts]
        challenge = self.ask(f"REGISTER {uri}", user, user, *fields, status=401)
        nonce = re.findall('nonce="(.*?)"', header(challenge, "WWW-Authenticate"))[0]
        secret = md5(f"{name}:{DOMAIN}:secret")
        response = md5(f"{secret}:{nonce}:00000001:c:auth:{md5(f'REGISTER:{uri}')}")
        proof = (
            f'Authorization: Digest username="{name}", realm="{DOMAIN}", uri="{uri}", '
            f'nonce="{nonce}", response="{response}", qop=auth, nc=00000001, cnonce="c"'
        )
        self.ask(f"REGISTER {uri}", user, user, *fields, proof)


def md5(text: str) -> str:
    return hashlib.md5(text.encode()).hexdigest()


def named(lines: list[str], *names: str) -> list[str]:
    return [line for line in lines if line.partition(":")[0] in names]


def header(lines: list[str], name: str) -> str:
    return named(lines, name)[0].partition(":")[2].strip()
