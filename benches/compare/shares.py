"""Where a node's CPU time goes, by the samples that perf takes."""

import re
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack

from counts import WORK, under_perf, warmed
from ratios import USERS
from servers import Regent

COLUMNS = ("Kernel", "Allocator", "C library", "SQLite", "All else")
SECONDS = 5


def column(library: str, symbol: str) -> str:
    if library.startswith("[kernel"):
        return "Kernel"
    if library.startswith("libc."):
        return "C library"
    if re.match(r"_?mi_", symbol):
        return "Allocator"
    # Rust's names have paths. Of the C code, only SQLite's has no prefix.
    if library.startswith("[") or re.search(r"::|^_|^aws_lc", symbol):
        return "All else"
    return "SQLite"


def sample(regent: Regent, work: str, *options: object) -> Counter[str]:
    per_second = regent.load(work, 2000, *options)["per_second"]
    file = str(regent.work / "perf.data")
    record = ["record", "-qe", "cpu-clock", "-o", file]
    operations = min(int(per_second * SECONDS), USERS)
    print(
        under_perf(regent, record, work, operations, *options), end="", file=sys.stderr
    )
    script = ["perf", "script", "-i", file, "-F", "ip,sym,dso"]
    lines = subprocess.check_output(script, text=True)
    samples = re.findall(r"(?m)^ *\w+ (.*) \((?:.*/)?(.*)\)$", lines)
    return Counter(column(library, symbol) for symbol, library in samples)


def table(cleanup: ExitStack) -> None:
    regent = warmed(cleanup, USERS)
    print(f"| Work | {' | '.join(COLUMNS)} |\n{'|---' * 6}|")
    for title, work, options, pace in WORK:
        samples = sample(regent, work, *options, *pace)
        shares = (f"{100 * samples[name] / samples.total():.0f} %" for name in COLUMNS)
        print(f"| {title} | {' | '.join(shares)} |")
