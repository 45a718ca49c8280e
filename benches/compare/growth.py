"""What must not get worse with size, with a burst, with a dead server, overload or time."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from ratios import STEADY, USERS, warm
from servers import Figures, Regent

THREE = ("--servers", 3)
ACCEPTED = 'fan_out_total.*"accepted"'
SHED = [
    f'regent_requests_total.*result="(?:{result})"'
    for result in ("503|3004", "unanswered")
]


def populate(regent: Regent) -> None:
    """Every subscriber is registered, and has a watcher."""
    warm(regent, "bind", "--in-flight", 128)
    warm(regent, "subscribe", "--in-flight", 128)


def size() -> None:
    print(
        "| Subscribers | Pull, CPU µs | REGISTER to its NOTIFY, CPU µs | MiB | Ready after, s |"
    )
    print(f"{'|---' * 5}|")
    for users in (USERS, 10 * USERS):
        with ExitStack() as cleanup:
            regent = Regent(cleanup, users)
            populate(regent)
            pull, change = (
                regent.load("pull", 10 * USERS),
                regent.load("notify", USERS // 2),
            )
            regent.child.kill()
            regent.child.wait()
            started = time.monotonic()
            regent.serve()
            regent.rest("/readyz")
            ready = time.monotonic() - started
            print(
                f"| {users:,} | {pull['cpu_us']} | {change['cpu_us']} | {change['memory_mib']:,} | {ready:.2f} |"
            )


def millions() -> None:
    """Registered subscribers without watchers, all of them cached."""
    works = {"pull": 1_000_000, "bind": 50_000, "mar": 50_000}
    costs = "Pull, CPU µs | Phone's REGISTER, CPU µs | MAR, CPU µs"
    print(f"| Subscribers | {costs} | MiB | Bytes each |\n{'|---' * 6}|")
    for users in (USERS, 50 * USERS):
        with ExitStack() as cleanup:
            regent = Regent(cleanup, users, flags=["--cache-size=16000"])
            warm(regent, "bind", "--in-flight", 256)
            runs = [regent.load(work, count) for work, count in works.items()]
            cells = " | ".join(str(run["cpu_us"]) for run in runs)
            memory = runs[-1]["memory_mib"]
            print(
                f"| {users:,} | {cells} | {memory:,} | {memory * 2**20 / users:,.0f} |"
            )


def latencies(figures: Figures) -> str:
    return f"p50 {figures['p50_ms']} ms, p99 {figures['p99_ms']} ms, at most {figures['max_ms']} ms"


def disturbances(cleanup: ExitStack) -> None:
    regent = Regent(cleanup, USERS)
    regent.provision("down", USERS // 5)
    warm(regent, "pull")
    print(
        f"1,000 pulls a second: {latencies(regent.load('pull', 5000, *STEADY, 1000))}"
    )
    end = time.monotonic() + 40
    warm(regent, "register", *THREE, "--expires", 40, "--together")
    time.sleep(max(0, end - 1 - time.monotonic()))
    with ThreadPoolExecutor() as pool:
        # Its one REGISTER a second only keeps the servers there to be told.
        servers = pool.submit(regent.load, "register", 45, *THREE, "--rate", 1)
        while (
            told := regent.counted(ACCEPTED) - 3 * USERS
        ) < 3 * USERS and not servers.done():
            pulls = latencies(regent.load("pull", 4000, *STEADY, 1000))
            print(f"while {USERS:,} expire, from {told:,} deregistrations on: {pulls}")
        print(f"{told:,} deregistrations after {time.monotonic() - end:.0f} s")
        servers.result()
        steady = ("register", 10_000, *THREE, *STEADY, 1000)
        print(f"1,000 REGISTERs a second: {latencies(regent.load(*steady))}")
        others = (
            "--prefix",
            "down",
            "--users",
            USERS // 5,
            "--first",
            0,
            "--local",
            "127.0.0.1:25200",
        )
        down = pool.submit(regent.load, "register", 10_000, *others, *STEADY, 1000)
        print(
            f"beside as many for a server that is down: {latencies(regent.load(*steady))}"
        )
        down.result()


def overload(cleanup: ExitStack) -> None:
    # So many that no user's turn comes again while a dropped request is waited for.
    regent = Regent(cleanup, 5 * USERS)
    warm(regent, "register", *THREE)
    regent.may_fail = 1
    outcomes = "Served | Refused | Dropped | Otherwise failed"
    print(f"| Work | Offered a second | {outcomes} | p99 ms | MiB |\n{'|---' * 8}|")
    for title, work, options in [("REGISTER", "register", THREE), ("MAR", "mar", ())]:
        for rate in (4000, 8000, 16_000, 32_000, 48_000, 64_000):
            count, before = 10 * rate, [regent.counted(pattern) for pattern in SHED]
            figures = regent.load(
                work, count, *options, "--in-flight", count, "--rate", rate
            )
            shed = [
                regent.counted(pattern) - old
                for pattern, old in zip(SHED, before, strict=True)
            ]
            parts = (count, figures["checked"], *shed, figures["failed"] - sum(shed))
            rates = (figures["offered"] * part / count for part in parts)
            cells = " | ".join(
                f"{cell:,.0f}"
                for cell in (*rates, figures["p99_ms"], figures["memory_mib"])
            )
            print(f"| {title} | {cells} |")


def soak(cleanup: ExitStack, length_in_minutes: int) -> None:
    regent = Regent(cleanup, USERS)
    populate(regent)
    warm(regent, "register", *THREE)
    warm(regent, "update")
    started = time.monotonic()
    while (minutes := (time.monotonic() - started) / 60) < length_in_minutes:
        regent.load("pull", 50_000, *STEADY, 10_000)
        regent.load("update", 10_000, *STEADY, 1000)
        regent.load("register", 10_000, *THREE, *STEADY, 1000)
        regent.load("notify", 10_000, *STEADY, 1000)
        figures = regent.load("call", 5000, "--servers", 2, *STEADY, 250)
        print(f"minute {minutes + 1:.0f}: {figures['memory_mib']} MiB")
