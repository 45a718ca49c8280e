"""How an operation's cost grows from a tenth of a limit of docs/limits.md to the limit."""

import multiprocessing
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from functools import cached_property, partial
from multiprocessing.connection import Connection
from typing import NamedTuple, TypeVar
from urllib.parse import quote

from clients import CX, NUMBERS, TIMEOUT, Diameter, Rest, Sip, avp, connect, tgpp
from servers import DOMAIN, Regent

USER, OTHER = f"sip:user0@{DOMAIN}", f"sip:other@{DOMAIN}"
IDENTITY = f"identities/{quote(USER, safe='')}"
UDR, PUR, SNR, SAR, MAR = 306, 307, 308, 301, 303
REPOSITORY_DATA, PUBLIC_IDENTITIES = 0, 10
# An operation is repeated for so many seconds for its CPU, and as long for the wait.
SECONDS = 0.6
Json = dict[str, object]
T = TypeVar("T")


class Operation(NamedTuple):
    name: str
    run: Callable[[], object]
    # What it must read or write: 1 if the size should make no difference to it.
    units: int = 1


class Lab:
    """A node, and all that talk to it about one user."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.cleanup, self.node = cleanup, Regent(cleanup, 1)
        self.rest, self.heard = Rest(self.node.at["http"]), threading.Semaphore(0)
        listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        cleanup.callback(listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self.serve, args=[listener], daemon=True).start()
        self.server = f"127.0.0.1:{listener.getsockname()[1]};transport=tcp"
        sh = dict.fromkeys(("pull", "update", "subscribe"), "all")
        server: Json = {"id": "zas", "role": "application_server", "trusted": True}
        server |= {"uri": f"sip:{self.server}", "watch": "all"}
        server |= {"diameter_host": f"zas.{DOMAIN}", "sh": sh}
        other = {"id": "other", "public_identities": [public(OTHER, "plain")]}
        profiles = [{"id": "p"}, {"id": "plain"}]
        self.apply(peers=[server], service_profiles=profiles, subscribers=[other])
        self.provision([public(USER)])
        self.sh, self.cx = (
            Diameter(cleanup, self.node.at["diameter"], peer)
            for peer in ("zas", "scscf")
        )
        self.sequence_numbers: dict[str, int] = {}

    # These connect at their first use, since the node closes a connection that never speaks.
    @cached_property
    def phone(self) -> Sip:
        return Sip(self.cleanup, connect(self.node.at["registrar"]), self.heard.release)

    @cached_property
    def scscf(self) -> Sip:
        return Sip(self.cleanup, connect(self.node.at["broker"]), self.heard.release)

    def serve(self, listener: socket.socket) -> None:
        with suppress(OSError):
            while True:
                Sip(self.cleanup, listener.accept()[0], self.heard.release)

    def apply(self, **document: object) -> None:
        self.rest.send("POST", "apply", document)

    def provision(self, identities: list[Json], devices: int = 1) -> None:
        """The last identity gets a new name each time, so that it is a change."""
        private = [
            {"id": f"user{n}@{DOMAIN}", "password": "secret"} for n in range(devices)
        ]
        last = identities[-1] | {"display_name": f"name {next(NUMBERS)}"}
        subscriber = {"public_identities": [*identities[:-1], last]}
        self.rest.send(
            "PUT", "subscribers/user", subscriber | {"private_identities": private}
        )

    def hear(self, requests: int) -> None:
        for _ in range(requests):
            if not self.heard.acquire(timeout=TIMEOUT):
                raise TimeoutError("a NOTIFY or a third-party REGISTER is missing")

    def watch(self, expires: int = 3600) -> None:
        fields = ["Event: reg", f"Expires: {expires}", f"Contact: <sip:{self.server}>"]
        self.phone.ask(f"SUBSCRIBE {USER}", f"sip:{self.server}", USER, *fields)
        self.hear(1)

    def register(self, contacts: int = 1, told: int = 0) -> None:
        self.phone.register(USER, range(contacts))
        self.hear(told)

    def third_party_register(self, told: int = 0) -> None:
        self.scscf.third_party_register(USER)
        self.hear(told)

    def assign(self, number: int = 0) -> None:
        kind = tgpp(614, 1) + tgpp(624, 0)
        self.cx.ask(SAR, CX, cx_user(number), tgpp(602, f"sip:scscf.{DOMAIN}"), kind)

    def store(self, names: list[str], content: str = "<a/>") -> None:
        items = ""
        for name in names:
            number = self.sequence_numbers.get(name, -1) + 1
            self.sequence_numbers[name] = number
            items += (
                f"<RepositoryData><ServiceIndication>{name}</ServiceIndication>"
                f"<SequenceNumber>{number}</SequenceNumber>"
                f"<ServiceData>{content}</ServiceData></RepositoryData>"
            )
        self.sh.sh(PUR, USER, REPOSITORY_DATA, tgpp(702, f"<Sh-Data>{items}</Sh-Data>"))

    def pull(self, names: list[str]) -> None:
        self.sh.sh(UDR, USER, REPOSITORY_DATA, *(tgpp(704, name) for name in names))

    def subscribe(self, names: list[str]) -> None:
        keys = (tgpp(704, name) for name in names)
        self.sh.sh(SNR, USER, REPOSITORY_DATA, tgpp(705, 0), *keys)


def public(uri: str, profile: str = "p", **fields: object) -> Json:
    return {"uri": uri, "service_profile": profile, **fields}


def uri(number: int) -> str:
    return f"sip:user{number}@{DOMAIN}"


def cx_user(number: int) -> bytes:
    return avp(1, f"user{number}@{DOMAIN}") + tgpp(601, uri(number))


def services(count: int) -> list[str]:
    return [f"service{n}" for n in range(count)]


def public_identities(lab: Lab, size: int) -> Iterator[Operation]:
    identities = [public(uri(n)) for n in range(size)]
    # Those that were there before an edit have a stored state from then on.
    lab.provision(identities[:-1])
    yield Operation("PUT the subscriber", lambda: lab.provision(identities), size)
    yield Operation("Third-party REGISTER, a refresh", lab.third_party_register)
    yield Operation("GET an identity", lambda: lab.rest.send("GET", IDENTITY), size)
    yield Operation(
        "Sh-Pull of them all", lambda: lab.sh.sh(UDR, USER, PUBLIC_IDENTITIES), size
    )
    lab.register()
    lab.watch()
    yield Operation("REGISTER, and its NOTIFY", lambda: lab.register(told=1), size)
    yield Operation("SAR", lab.assign, size)
    yield Operation("Sh-Update while assigned", lambda: lab.store(["service"]))


def aliases(lab: Lab, size: int) -> Iterator[Operation]:
    identities = [public(uri(n), alias_group="all") for n in range(size)]
    lab.provision(identities)
    for name in services(25):
        lab.store([name], f"<a>{'x' * 60_000}</a>")
    yield Operation("PUT the subscriber", lambda: lab.provision(identities), size)


def private_identities(lab: Lab, size: int) -> Iterator[Operation]:
    """Each has a public identity and an implicit set of its own."""
    identities = [
        public(uri(n), implicit_set=f"s{n}", private_identities=[f"user{n}@{DOMAIN}"])
        for n in range(size)
    ]
    lab.provision(identities, size)
    yield Operation(
        "GET the subscriber", lambda: lab.rest.send("GET", "subscribers/user"), size
    )
    scheme = tgpp(607, 1) + tgpp(612, tgpp(608, "SIP Digest"))
    mar = cx_user(size - 1) + scheme + tgpp(602, f"sip:scscf.{DOMAIN}")
    yield Operation("MAR", lambda: lab.cx.ask(MAR, CX, mar))
    for number in range(size):
        lab.scscf.third_party_register(uri(number))
    yield Operation("Third-party REGISTER, a refresh", lab.third_party_register)
    yield Operation(
        "Sh-Pull of the registered ones",
        lambda: lab.sh.sh(UDR, USER, PUBLIC_IDENTITIES, tgpp(708, 1)),
        size,
    )
    yield Operation("PUT the subscriber", lambda: lab.provision(identities, size), size)


def contacts(lab: Lab, size: int) -> Iterator[Operation]:
    lab.register(size)
    lab.watch()
    yield Operation("REGISTER of one, and its NOTIFY", lambda: lab.register(1, 1), size)
    yield Operation(
        "REGISTER of all, and its NOTIFY", lambda: lab.register(size, 1), size
    )


def watchers(lab: Lab, size: int) -> Iterator[Operation]:
    lab.register()
    for _ in range(size):
        lab.watch()
    yield Operation("REGISTER, and its NOTIFYs", lambda: lab.register(told=size), size)
    yield Operation("SUBSCRIBE that fetches the state", lambda: lab.watch(0))
    yield Operation("Sh-Update", lambda: lab.store(["service"]))


def watchers_with_contacts(lab: Lab, size: int) -> Iterator[Operation]:
    for _ in range(size):
        lab.watch()
    yield Operation(
        "REGISTER of all, and its NOTIFYs", lambda: lab.register(32, size), size
    )


def identities_with_contacts(lab: Lab, size: int) -> Iterator[Operation]:
    lab.provision([public(uri(n)) for n in range(size)])
    lab.register(32)
    lab.watch()
    yield Operation(
        "REGISTER of all, and its NOTIFY", lambda: lab.register(32, 1), size
    )


def identities_with_watchers(count: int, lab: Lab, size: int) -> Iterator[Operation]:
    lab.register()
    for _ in range(count):
        lab.watch()
    lab.provision([public(uri(n)) for n in range(size)])
    lab.hear(count)
    yield Operation("REGISTER, and its NOTIFYs", lambda: lab.register(told=count), size)


def repository_data(lab: Lab, size: int) -> Iterator[Operation]:
    names, content = services(size), f"<a>{'x' * 60_000}</a>"
    for name in names:
        lab.store([name], content)
    yield Operation("Sh-Pull of one", lambda: lab.pull(names[-1:]))
    for name in names:
        lab.subscribe([name])
    yield Operation("Sh-Update of one", lambda: lab.store(names[-1:], content))
    yield Operation("Sh-Subs-Notif of one", lambda: lab.subscribe(names[-1:]))
    yield Operation("Third-party REGISTER", lab.third_party_register)
    yield Operation("PUT the subscriber", lambda: lab.provision([public(USER)]))


def keys(lab: Lab, size: int) -> Iterator[Operation]:
    names = services(size)
    yield Operation("Sh-Update", lambda: lab.store(names), size)
    yield Operation("Sh-Pull", lambda: lab.pull(names), size)
    yield Operation("Sh-Subs-Notif", lambda: lab.subscribe(names), size)


def attributes(lab: Lab, size: int) -> Iterator[Operation]:
    element = "<a " + " ".join(f'n{n}=""' for n in range(size)) + "/>"
    yield Operation("Sh-Update", lambda: lab.store(["service"], element * 20), size)


def header_lines(lab: Lab, size: int) -> Iterator[Operation]:
    lines = [f"X-{n}: {'x' * 250}" for n in range(size)]
    yield Operation(
        "Third-party REGISTER",
        lambda: lab.scscf.third_party_register(USER, *lines),
        size,
    )


def patch_operations(lab: Lab, size: int) -> Iterator[Operation]:
    lab.provision([public(uri(n)) for n in range(size)])

    def patch() -> None:
        edit = {"op": "add", "value": f"name {next(NUMBERS)}"}
        paths = (f"/public_identities/{n}/display_name" for n in range(size))
        operations = [edit | {"path": path} for path in paths]
        kind = "application/json-patch+json"
        lab.rest.send("PATCH", "subscribers/user", operations, kind)

    yield Operation("PATCH of as many identities", patch, size)


def import_rows(lab: Lab, size: int) -> Iterator[Operation]:
    def load() -> None:
        name = f"i{next(NUMBERS)}"
        devices = (f"{name}-{n}@{DOMAIN}" for n in range(size))
        rows = "".join(f"{name},{device},sip:{device},p\n" for device in devices)
        lab.rest.send("POST", "import", f"id,impi,impu,profile\n{rows}", "text/csv")

    yield Operation("Import", load, size)


def tokens(lab: Lab, size: int) -> Iterator[Operation]:
    def make(name: str) -> str:
        return lab.rest.send("POST", "tokens", {"name": name, "access": "read_only"})

    def replace() -> None:
        lab.rest.send("DELETE", "tokens/t0")
        make("t0")

    made = [make(f"t{n}") for n in range(size)]
    holder = Rest(lab.rest.address, made[-1].partition('"token":"')[2].split('"')[0])
    yield Operation("GET with one", lambda: holder.send("GET", "subscribers/user"))
    yield Operation("Delete one and make one", replace)


def peers(lab: Lab, size: int) -> Iterator[Operation]:
    def peer(number: int) -> Json:
        host = f"peer{number}-{next(NUMBERS)}.{DOMAIN}"
        names = {"id": f"peer{number}", "diameter_host": host}
        return {**names, "role": "application_server", "uri": f"sip:127.0.0.2:{number}"}

    numbers = range(1, size + 1)
    yield Operation("Apply all", lambda: lab.apply(peers=[*map(peer, numbers)]), size)
    yield Operation("Apply one", lambda: lab.apply(peers=[peer(1)]))
    yield Operation("Sh-Pull", lambda: lab.pull(["service"]))
    yield Operation("Third-party REGISTER", lab.third_party_register)


def profiles(lab: Lab, size: int) -> Iterator[Operation]:
    def profile(number: int) -> Json:
        criterion = {"priority": next(NUMBERS), "server": f"sip:{lab.server}"}
        criteria = [criterion | {"trigger": {"method": "INVITE"}}]
        return {"id": f"p{number}", "filter_criteria": criteria}

    def apply(count: int) -> None:
        lab.apply(service_profiles=[profile(n) for n in range(count)])

    yield Operation("Apply all", lambda: apply(size), size)
    yield Operation("Apply one", lambda: apply(1))
    lab.provision([public(uri(n), f"p{n}") for n in range(size)])
    yield Operation("REGISTER of a user who has all", lab.register, size)
    yield Operation("SAR of that user", lab.assign, size)


def trigger(lab: Lab, size: int) -> Iterator[Operation]:
    def apply() -> None:
        tests = [{"not": {"method": f"M{n}"}} for n in range(size)]
        criterion = {"priority": next(NUMBERS), "server": f"sip:{lab.server}"}
        criteria = [criterion | {"trigger": {"all": tests}}]
        lab.apply(service_profiles=[{"id": "p", "filter_criteria": criteria}])

    yield Operation("Apply the profile", apply, size)
    yield Operation("REGISTER", lambda: lab.register(told=1), size)
    yield Operation("SAR", lab.assign, size)


def upload_calendar(lab: Lab, events: int, occurrences: int) -> None:
    start = datetime.now(UTC) + timedelta(hours=1)
    lines = ["BEGIN:VCALENDAR", "VERSION:2.0"]
    for number in range(events):
        lines += ["BEGIN:VEVENT", f"UID:{number}", f"DTSTART:{start:%Y%m%dT%H%M%SZ}"]
        lines += ["DURATION:PT10M", f"RRULE:FREQ=HOURLY;COUNT={occurrences}"]
        lines += ["END:VEVENT"]
    text = "\r\n".join([*lines, "END:VCALENDAR", ""])
    lab.rest.send("PUT", f"{IDENTITY}/calendar", text, "text/calendar")


def occurrences(lab: Lab, size: int) -> Iterator[Operation]:
    yield Operation("Upload", lambda: upload_calendar(lab, size // 1000, 999), size)


def calendar_changes(lab: Lab, size: int) -> Iterator[Operation]:
    upload_calendar(lab, 1, size // 2)
    yield Operation("Third-party REGISTER", lab.third_party_register)


def servers(lab: Lab, size: int) -> Iterator[Operation]:
    trigger = {"any": [{"method": "REGISTER"}, {"method": "INVITE"}]}
    criteria = [
        {"priority": n, "server": f"sip:as{n}@{lab.server}", "trigger": trigger}
        for n in range(size)
    ]
    lab.apply(service_profiles=[{"id": "p", "filter_criteria": criteria}])

    def call() -> None:
        fields = [f"Contact: <sip:{lab.phone.address}>"]
        lab.phone.ask(
            f"INVITE {USER}", "sip:a@elsewhere.example", USER, *fields, status=480
        )

    yield Operation("A call through all, to a user who is away", call, size)
    yield Operation("REGISTER that all are told", lambda: lab.register(told=size), size)


Dimension = tuple[str, int, Callable[[Lab, int], Iterator[Operation]]]
DIMENSIONS: list[Dimension] = [
    ("Public identities", 1024, public_identities),
    ("Aliases that share 1.5 MB of data", 1024, aliases),
    ("Private identities, each with a set", 1024, private_identities),
    ("Contacts", 32, contacts),
    ("Watchers", 1024, watchers),
    ("Watchers, with 32 contacts", 1024, watchers_with_contacts),
    ("Public identities, with 32 contacts", 1024, identities_with_contacts),
    *(
        (
            f"Public identities, with {count:,} watchers",
            1024,
            partial(identities_with_watchers, count),
        )
        for count in (32, 1024)
    ),
    ("Service indications of 60 kB, subscribed to", 256, repository_data),
    ("Keys or elements in an Sh request", 64, keys),
    ("Attributes of an XML element", 256, attributes),
    ("Header lines of a SIP message", 240, header_lines),
    ("Operations of a JSON Patch", 1000, patch_operations),
    ("Rows of one subscriber in a file", 1024, import_rows),
    ("Tokens", 1024, tokens),
    ("Peers, which have no limit", 1000, peers),
    ("Service profiles, which have no limit", 1000, profiles),
    ("Tests in a trigger", 1024, trigger),
    ("Occurrences in a calendar", 500_000, occurrences),
    ("Changes of state in a calendar", 10_000, calendar_changes),
    ("Application servers", 64, servers),
]


def bystander(broker: str, parent: Connection) -> None:
    """Between two words of the parent it registers another user again and again, and then
    reports its longest wait. It is a process, so that it never waits for the interpreter."""
    with ExitStack() as cleanup, suppress(EOFError):
        scscf = Sip(cleanup, connect(broker), lambda: None)
        scscf.third_party_register(OTHER)
        while parent.recv():
            parent.send(0.0)
            longest = 0.0
            while not parent.poll(0.001):
                sent = time.monotonic()
                scscf.third_party_register(OTHER)
                longest = max(longest, time.monotonic() - sent)
            parent.recv()
            parent.send(longest)


def start_bystander(cleanup: ExitStack, node: Regent) -> Connection:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=bystander, args=(node.at["broker"], theirs))
    child.start()
    theirs.close()
    cleanup.callback(child.join)
    cleanup.callback(child.terminate)
    return ours


def longest_wait(other: Connection, work: Callable[[], T]) -> tuple[T, float]:
    """The result of the work, and the seconds of the bystander's longest wait during it."""
    other.send(True)
    other.recv()
    result = work()
    other.send(False)
    return result, other.recv()


def cpu_at_rest(node: Regent) -> float:
    """The seconds of CPU that it has used, once it has stopped working."""
    # The clock of another process, as clock_getcpuclockid(3) makes it.
    clock, earlier = ~node.child.pid << 3 | 2, -1.0
    while (used := time.clock_gettime(clock)) - earlier > 0.001:
        earlier = used
        time.sleep(0.03)
    return used


def repeat(operation: Operation) -> int:
    end, times = time.monotonic() + SECONDS, 0
    while time.monotonic() < end:
        operation.run()
        times += 1
    return times


class Cost(NamedTuple):
    operation: Operation
    cpu_ms: float
    wait_ms: float


def measure(dimension: Dimension, size: int) -> Iterator[Cost]:
    with ExitStack() as cleanup:
        lab = Lab(cleanup)
        other = start_bystander(cleanup, lab.node)
        for operation in dimension[2](lab, size):
            operation.run()
            before, times = cpu_at_rest(lab.node), repeat(operation)
            cpu = (cpu_at_rest(lab.node) - before) / times
            # Apart, or the other user's requests would count as the operation's CPU.
            _, wait = longest_wait(other, partial(repeat, operation))
            yield Cost(operation, 1000 * cpu, 1000 * wait)


def table(dimensions: list[Dimension] = DIMENSIONS) -> None:
    print(
        "| What grows | Limit | Operation | CPU ms at a tenth | CPU ms at the limit "
        "| Ratio for each unit of work | Longest wait of another user, ms |"
    )
    print(f"{'|---' * 7}|")
    for dimension in dimensions:
        title, limit, _ = dimension
        small, large = (list(measure(dimension, n)) for n in (limit // 10, limit))
        for few, many in zip(small, large, strict=True):
            work = many.operation.units / few.operation.units
            print(
                f"| {title} | {limit:,} | {many.operation.name} | {few.cpu_ms:,.2f} "
                f"| {many.cpu_ms:,.2f} | {many.cpu_ms / few.cpu_ms / work:.1f} "
                f"| {max(few.wait_ms, many.wait_ms):,.0f} |"
            )
