"""Measures Regent. `run` starts it in a network namespace."""

import argparse
import io
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack

import counts
import growth
import limits
import nodes
import queries
import ratios
import shares
import telephony
from servers import ADDRESS, run

PARTS: dict[str, Callable[[ExitStack], None]] = {
    "ratios": lambda _: ratios.table(
        ratios.compare,
        ratios.compare_call,
        ratios.compare_subscribe,
        ratios.compare_mar,
    ),
    "call": lambda _: ratios.table(ratios.compare_call),
    "subscribe": lambda _: ratios.table(ratios.compare_subscribe),
    "mar": lambda _: ratios.table(ratios.compare_mar),
    "counts": counts.table,
    "shares": shares.table,
    "sqlite": lambda cleanup: ratios.alone(cleanup, postgres=False),
    "postgres": lambda cleanup: ratios.alone(cleanup, postgres=True),
    "vectors": ratios.vectors,
    "nodes": lambda _: nodes.all_parts(),
    "size": lambda _: growth.size(),
    "millions": lambda _: growth.millions(),
    "limits": lambda _: limits.table(),
    "disturbances": growth.disturbances,
    "overload": growth.overload,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/compare/run")
    parts = [*PARTS, "queries", "soak", "telephony"]
    parser.add_argument("part", nargs="?", choices=parts, default="ratios")
    parser.add_argument("--minutes", type=int, default=20, help="for the part soak")
    parser.add_argument(
        "--subscribers", type=int, default=1_000_000, help="for the part queries"
    )
    parser.add_argument(
        "--calls", type=int, default=1000, help="in each run of the part telephony"
    )
    arguments = parser.parse_args()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    # As an exception, so that the servers are stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run("ip", "link", "set", "lo", "up")
    run("ip", "address", "add", ADDRESS, "dev", "lo")
    with ExitStack() as cleanup:
        if arguments.part == "queries":
            queries.table(cleanup, arguments.subscribers)
        elif arguments.part == "soak":
            growth.soak(cleanup, arguments.minutes)
        elif arguments.part == "telephony":
            ratios.table(lambda own: telephony.compare(own, arguments.calls))
        else:
            PARTS[arguments.part](cleanup)


if __name__ == "__main__":
    main()
