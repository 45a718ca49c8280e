"""What an operation does, counted by the kernel. Counts are steady where times are not."""

import ctypes
import signal
import subprocess
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from ratios import STEADY, warm
from servers import BINARY, Regent, run

# Rust's. SQLite uses the C library's malloc.
ALLOCATORS = ("mi_malloc_aligned", "mi_zalloc_aligned", "mi_realloc_aligned")
# The title, the work, its options, and the pace at which the first table offers it.
WORK = [
    ("Sh pull, 64 in flight", "pull", (), ()),
    ("Sh pull, one at a time", "pull", ("--in-flight", 1), ()),
    ("REGISTER to 3 servers, steady", "register", ("--servers", 3), (*STEADY, 2000)),
    ("The same, 64 in flight", "register", ("--servers", 3), ()),
    ("Call through 2 servers", "call", ("--servers", 2), (*STEADY, 500)),
    ("SUBSCRIBE and NOTIFY, 2,000 a second", "subscribe", (), (*STEADY, 2000)),
    ("Cx MAR", "mar", (), ()),
    ("Cx SAR", "sar", (), ()),
]
OPERATIONS = 4000


def in_libc(function: str) -> tuple[str, int]:
    """The file and the offset of the variant that the C library chose for this CPU."""
    address = ctypes.cast(ctypes.CDLL(None)[function], ctypes.c_void_p).value or 0
    for line in Path("/proc/self/maps").read_text().splitlines():
        span, _, offset, *_, path = line.split()
        start, end = (int(part, 16) for part in span.split("-"))
        if start <= address < end:
            return path, address - start + int(offset, 16)
    raise LookupError(function)


def probe(cleanup: ExitStack, name: str, file: str, place: str) -> str:
    event = f"regent_counts:{name}"
    run("perf", "probe", "--exec", file, "--add", f"{event}={place}")
    cleanup.callback(run, "perf", "probe", "--del", event)
    return event


def warmed(cleanup: ExitStack, users: int) -> Regent:
    """A node that is ready for every kind of WORK."""
    regent = Regent(cleanup, users)
    warm(regent, "register", "--servers", 3)
    for work in ("bind", "mar"):
        warm(regent, work)
    return regent


def under_perf(
    regent: Regent, command: list[str], work: str, operations: int, *options: object
) -> str:
    """Loads the node while perf watches it, and returns what perf reports."""
    words = ["perf", *command, "-p", str(regent.child.pid)]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as perf:
        try:
            time.sleep(1)
            regent.load(work, operations, *options)
        finally:
            perf.send_signal(signal.SIGINT)
        return perf.communicate()[1]


def count(
    regent: Regent, events: list[str], work: str, *options: object
) -> list[float]:
    """How often each event happens in the node for one operation."""
    stat = ["stat", "-x,", "-e", ",".join(events)]
    report = under_perf(regent, stat, work, OPERATIONS, *options)
    rows = [line.split(",") for line in report.splitlines()]
    totals = {row[2]: int(row[0]) for row in rows if len(row) > 2}
    return [totals[event] / OPERATIONS for event in events]


def table(cleanup: ExitStack) -> None:
    rust = [probe(cleanup, name, BINARY, name) for name in ALLOCATORS]
    in_c = [(name, *in_libc(name)) for name in ("malloc", "memmove")]
    malloc, copy = (probe(cleanup, name, file, hex(at)) for name, file, at in in_c)
    kernel = ["raw_syscalls:sys_enter", "syscalls:sys_enter_fdatasync"]
    regent = warmed(cleanup, 20_000)
    columns = "Allocations | Copies | System calls | Syncs"
    print(f"| Work | {columns} |\n{'|---' * 5}|")

    @cache
    def probed(work: str, *options: object) -> list[float]:
        """Probes slow the node too much for it to keep a pace."""
        return count(regent, [*rust, malloc, copy], work, *options)

    for title, work, options, pace in WORK:
        calls, syncs = count(regent, kernel, work, *options, *pace)
        *made, copies = probed(work, *options)
        print(
            f"| {title} | {sum(made):,.0f} | {copies:,.0f} | {calls:.2f} | {syncs:.3f} |"
        )
