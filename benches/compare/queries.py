"""How long it takes to list and find subscribers among many, and to change many at once."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, quote

from clients import Rest
from limits import OTHER, longest_wait, public, start_bystander
from servers import DOMAIN, Regent

SAMPLES, BATCH, FEW = 200, 10_000, 10


class Kind(NamedTuple):
    """As the filters spell it."""

    profile: str
    status: str = "active"
    registered: str = "false"


# The kinds take turns in the order of the ids, so that each is spread over every index.
MIX = [
    *[Kind("usual", registered="true")] * 12,
    Kind("other", registered="true"),
    *[Kind("other")] * 4,
    Kind("other", "suspended"),
    *[Kind("other", "stock")] * 2,
]
# There are FEW of each.
RARE = [Kind("usual"), Kind("rare")]
FILTERS = [
    "",
    "status=active",
    "status=suspended",
    "status=stock",
    "profile=usual",
    "profile=other",
    "registered=true",
    "registered=false",
    "status=active&registered=false",
    "status=suspended&profile=other",
    "profile=other&registered=true",
    "status=active&profile=other&registered=false",
    # Few or none match, and an index says so.
    "profile=rare",
    "profile=unused",
    # Few or none match, though many match each part.
    "status=suspended&registered=true",
    "status=stock&profile=usual",
    "profile=usual&registered=false",
    "status=active&profile=usual&registered=false",
]


def population(size: int) -> list[Kind]:
    kinds = [MIX[n % len(MIX)] for n in range(size)]
    for n, kind in enumerate(RARE * FEW):
        kinds[n * size // (len(RARE) * FEW)] = kind
    return kinds


def names(n: int) -> dict[str, str]:
    return {"id": f"s{n:08}", "IMSI": f"00101{n:010}", "number": f"+4930{n:08}"}


def fill(node: Regent, kinds: list[Kind]) -> None:
    """No profile has a server and no SIM has keys, since either only makes this slower."""
    profiles = [{"id": name} for name in ("usual", "other", "rare", "unused")]
    node.rest("/v1/apply", json.dumps({"service_profiles": profiles}))
    rows, registered = ["id,imsi,msisdn,impu,profile,status"], 0
    for n, kind in enumerate(kinds):
        # `regent bench` registers u0, u1 and so on, without gaps.
        user = f"u{registered}" if kind.registered == "true" else f"idle{n}"
        registered += kind.registered == "true"
        cells = [*names(n).values(), f"sip:{user}@{DOMAIN}", kind.profile, kind.status]
        rows.append(",".join(cells))
    node.rest("/v1/import", "\n".join(rows))
    node.load("register", registered, "--users", registered, "--in-flight", 256)


def timed(rest: Rest, method: str, path: str, body: object = None) -> tuple[float, Any]:
    """The milliseconds until the whole answer has come, and its JSON."""
    started = time.monotonic()
    answer = rest.send(method, path, body)
    return 1000 * (time.monotonic() - started), json.loads(answer)


def spread(size: int, count: int) -> Iterator[int]:
    return (n * size // count for n in range(count))


def walk(rest: Rest, query: str, expected: int) -> list[float]:
    """The time of each page of 1,000, from the first to the last."""
    times, found, after = [], 0, ""
    while True:
        took, page = timed(rest, "GET", f"subscribers?limit=1000&{query}{after}")
        times.append(took)
        found += len(page["items"])
        if page["next"] is None:
            break
        after = f"&after={page['next']}"
    if found != expected:
        raise RuntimeError(f"{query} gave {found} subscribers, and not {expected}")
    return times


def cells(times: list[float]) -> str:
    return f"{median(times):,.1f} | {max(times):,.1f}"


def pages(rest: Rest, kinds: list[Kind]) -> None:
    print(
        "| Filter | Matches | Page of 100, median ms | At most | Page of 1,000, median ms "
        f"| At most | Pages of 1,000 to the end |\n{'|---' * 7}|"
    )
    counts, starts = Counter(kinds), [names(n) for n in spread(len(kinds), SAMPLES)]
    for query in FILTERS:
        wanted = set(parse_qsl(query))
        matches = sum(
            n for kind, n in counts.items() if wanted <= kind._asdict().items()
        )
        paths = (f"subscribers?limit=100&{query}&after={one['id']}" for one in starts)
        short = [timed(rest, "GET", path)[0] for path in paths]
        long = walk(rest, query, matches)
        title = f"`{query}`" if query else "None"
        print(
            f"| {title} | {matches:,} | {cells(short)} | {cells(long)} | {len(long):,} |"
        )


def lookups(rest: Rest, size: int) -> None:
    def look_up(name: str, expected: list[str]) -> float:
        took, page = timed(rest, "GET", f"subscribers?name={quote(name)}")
        if (found := [item["id"] for item in page["items"]]) != expected:
            raise RuntimeError(f"{name} gave {found}, and not {expected}")
        return took

    print(f"\n| `name=` | Median ms | At most |\n{'|---' * 3}|")
    sample = [names(n) for n in spread(size, SAMPLES)]
    for kind in names(0):
        times = [look_up(one[kind], [one["id"]]) for one in sample]
        print(f"| The {kind} | {cells(times)} |")
    times = [look_up(names(size + n)["number"], []) for n in range(SAMPLES)]
    print(f"| A number that nobody has | {cells(times)} |")


def batch(cleanup: ExitStack, node: Regent, rest: Rest, kinds: list[Kind]) -> None:
    active = [n for n, kind in enumerate(kinds) if kind.status == "active"]
    chosen = [active[n] for n in spread(len(active), min(BATCH, len(active)))]
    operations = [
        {
            "subscriber": names(n)["id"],
            "condition": {"status": "active", "service_profile": kinds[n].profile},
            "plan": {"service_profile": "unused"},
        }
        for n in chosen
    ]
    body = json.dumps({"operations": operations})
    other = {"public_identities": [public(OTHER, "other")]}
    rest.send("PUT", "subscribers/other", other)
    bystander = start_bystander(cleanup, node)
    _, usual = longest_wait(bystander, lambda: time.sleep(2))
    (took, report), wait = longest_wait(
        bystander, lambda: timed(rest, "POST", "batch", body)
    )
    if len(report["updated"]) != len(chosen):
        raise RuntimeError(f"the batch changed {len(report['updated'])} subscribers")
    print(
        f"\nA batch that changes the plan of {len(chosen):,} took {took:,.0f} ms. "
        f"Another user's REGISTER waited at most {1000 * wait:,.0f} ms meanwhile, "
        f"and {1000 * usual:,.0f} ms in the 2 s before."
    )


def table(cleanup: ExitStack, size: int) -> None:
    node, kinds, started = Regent(cleanup, 0), population(size), time.monotonic()
    fill(node, kinds)
    print(f"{size:,} subscribers, filled in {time.monotonic() - started:.0f} s.\n")
    rest = Rest(node.at["http"])
    pages(rest, kinds)
    lookups(rest, size)
    batch(cleanup, node, rest, kinds)
