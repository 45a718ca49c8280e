"""Several nodes on one Postgres: what they serve, what that costs, and how soon one takes over."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from statistics import median

import ratios
from servers import DOMAIN, Postgres, Regent

PREFIXES = "abc"
USERS = 3000
# A deferred trigger runs at the commit, with all locks held, as the wait for a standby does.
SLOW_COMMITS = """
CREATE FUNCTION slow_commit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF current_setting('bench.has_waited', TRUE) IS DISTINCT FROM 'yes' THEN
        PERFORM set_config('bench.has_waited', 'yes', TRUE), pg_sleep(0.02);
    END IF;
    RETURN NULL;
END $$;
""" + "".join(
    f"""CREATE CONSTRAINT TRIGGER slow_commit AFTER INSERT OR UPDATE OR DELETE ON {table}
    INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION slow_commit();"""
    for table in ("change_log", "change_log_head", "deliveries")
)


def all_parts() -> None:
    for part in (scaling, takeover, register):
        with ExitStack() as cleanup:
            part(cleanup)
        print()


def scaling(cleanup: ExitStack) -> None:
    database = Postgres(cleanup)
    nodes = {prefix: Regent(cleanup, 0, database) for prefix in PREFIXES}
    for prefix, node in nodes.items():
        node.provision("u", USERS, prefix)
        node.users, node.linger = USERS, 0
        node.load("pull", USERS, "--prefix", prefix)

    def serve(in_flight: int, operations: int, prefix: str) -> float:
        options = ("--prefix", prefix, "--in-flight", in_flight)
        return nodes[prefix].load("mar", operations, *options)["checked"]

    def rate(in_flight: int, operations: int, prefixes: str) -> float:
        start = time.monotonic()
        with ThreadPoolExecutor() as threads:
            served = sum(threads.map(partial(serve, in_flight, operations), prefixes))
        return served / (time.monotonic() - start)

    def compare(title: str, in_flight: int, operations: int) -> None:
        pairs = [
            [rate(in_flight, operations, some) for some in (PREFIXES[0], PREFIXES)]
            for _ in range(ratios.ROUNDS)
        ]
        one, three = (median(side) for side in zip(*pairs, strict=True))
        each = sorted(three / one for one, three in pairs)
        ratio = f"**{three / one:.2f}** ({each[0]:.2f} to {each[-1]:.2f})"
        print(f"| {title} | {in_flight} | {one:,.0f} | {three:,.0f} | {ratio} |")

    print(
        "| Added to each commit | In flight at each node | One node | Three | Ratio |"
    )
    print(f"{'|---' * 5}|")
    compare("Nothing", 32, 15_000)
    database.sql(SLOW_COMMITS)
    compare("20 ms", 16, 4000)


def takeover(cleanup: ExitStack) -> None:
    """The oldest node, which leads, is killed while it owes a silent server a REGISTER."""
    database = Postgres(cleanup)
    nodes = [Regent(cleanup, 0, database) for _ in PREFIXES]
    server, client = (
        cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)
    )
    server.bind(("127.0.0.1", 25199))
    server.settimeout(30)
    client.bind(("127.0.0.1", 25100))
    rounds, seconds = 7, []
    nodes[0].provision("down", rounds)
    for number in range(rounds):
        victim, user = nodes.pop(0), f"sip:down{number}@{DOMAIN}"
        # Each round meets the nodes' beats at another moment.
        time.sleep(1 + number / 27)
        port = int(victim.at["broker"].partition(":")[2])
        client.sendto(third_party_register(user, number), ("127.0.0.1", port))
        sender_for(server, user)
        victim.child.kill()
        killed = time.monotonic()
        while sender_for(server, user) == port:
            pass
        seconds.append(time.monotonic() - killed)
        victim.child.wait()
        victim.serve()
        nodes.append(victim)
    spread = f"{min(seconds):.2f} to {max(seconds):.2f}"
    print(f"Another node sent it {median(seconds):.2f} s after the kill ({spread}).")


def third_party_register(user: str, number: int) -> bytes:
    lines = [
        "REGISTER sip:127.0.0.1 SIP/2.0",
        f"Via: SIP/2.0/UDP 127.0.0.1:25100;branch=z9hG4bK{number}",
        f"From: <sip:127.0.0.1:25100>;tag={number}",
        f"To: <{user}>",
        f"Call-ID: takeover-{number}",
        "CSeq: 1 REGISTER",
        "Contact: <sip:127.0.0.1:25100>",
        "Expires: 600",
        "Max-Forwards: 70",
        "Content-Length: 0",
    ]
    return "".join(f"{line}\r\n" for line in [*lines, ""]).encode()


def sender_for(server: socket.socket, user: str) -> int:
    """The port from which the next request for a user comes."""
    while True:
        message, (_, port) = server.recvfrom(65536)
        if user.encode() in message:
            return int(port)


def register(cleanup: ExitStack) -> None:
    database, three = Postgres(cleanup), ("--servers", 3)
    nodes = [Regent(cleanup, ratios.USERS, kind) for kind in (database, None)]
    for node in nodes:
        ratios.warm(node, "register", *three)
    postgres, sqlite = (
        partial(node.load, "register", 30_000, *three) for node in nodes
    )
    print(f"| Work | Server | {ratios.COLUMNS} | Ratio | Goal |\n{'|---' * 9}|")
    title = "REGISTER to 3 servers, on Postgres"
    ratios.alternate(title, 2, postgres, "Regent on SQLite", sqlite)
    for work in ("bind", "subscribe"):
        ratios.warm(nodes[0], work)
    database.sql("VACUUM FULL")
    size = database.sql(
        """SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables
        WHERE relname <> 'change_log'"""
    )
    print(f"\nPostgres stores {int(size) // ratios.USERS:,} bytes for each subscriber.")
