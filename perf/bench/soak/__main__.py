"""A mixed load on a ring with Lua objects, under random kills, plugs, splits and leaves. Exits with
1 at the first wrong reply, or if memory, descriptors or slots have not stayed flat."""

import argparse
import collections
import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from .. import clients
from ..bench import Bench
from ..ring import Ring
from ..rows import head_of, line_of
from . import gauges
from .cluster import Cluster
from .gauges import Reading
from .model import Violation

MOST_EVICTED = 0.05  # The share of the commands that may find their item evicted.


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("perf/soak", description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--minutes", type=float, default=30,
                        help=f"default 30; it runs at least {gauges.MIN_READINGS} rounds")
    parser.add_argument("--seed", type=int, default=1,
                        help="what decides the commands and the events; default 1")
    parser.add_argument("--lease", metavar="TIME",
                        help="the ring's, for a machine that is too busy for the default")
    parser.add_argument("--no-evictions", action="store_true",
                        help="leaves the caches far from full, so that every miss is a fault")
    return parser.parse_args()


def soak(cluster: Cluster, minutes: float) -> Mapping[str, Sequence[Reading]]:
    """Returns a reading of each lasting node after each round."""
    readings = collections.defaultdict(list)
    began, rounds = time.monotonic(), 0
    while rounds < gauges.MIN_READINGS or time.monotonic() < began + 60 * minutes:
        cluster.run_round()
        rounds += 1
        with cluster.load.paused():
            cluster.load.read_all()
            for name, node in cluster.lasting().items():
                readings[name].append(gauges.read(cluster.bench.bin, node))
        print(f"{time.monotonic() - began:5.0f} s:", "; ".join(
            ", ".join(f"{figure:.5g}" for figure in series[-1].values())
            for series in readings.values()), file=sys.stderr)
    print(f"{rounds} rounds in {(time.monotonic() - began) / 60:.1f} min, with no wrong reply.")
    return readings


def check_evictions(cluster: Cluster) -> None:
    """The caches must have been full, and must still have kept most of the items that are read."""
    evictions = [int(clients.stats(node)["evictions"]) for node in cluster.lasting().values()]
    counts = cluster.load.counts()
    print(f"The lasting nodes evicted {' and '.join(f'{each:,}' for each in evictions)} items.")
    if min(evictions) == 0 or counts["evicted"] > MOST_EVICTED * counts["replies"]:
        raise Violation(f"{counts['evicted']:,} of {counts['replies']:,} found their item evicted")


def print_counts(counts: Mapping[str, int]) -> None:
    print(", ".join(f"{name}: {count:,}" for name, count in sorted(counts.items())))


def print_trends(readings: Mapping[str, Sequence[Reading]]) -> bool:
    """Prints the trends, and returns whether all of them are flat."""
    trends = [(node, trend) for node in readings for trend in gauges.trends_of(readings[node])]
    print("\n" + head_of(["node", "measure", "first quarter", "second", "third", "last",
                          "may rise by", "flat"]))
    for node, trend in trends:
        print(line_of([node, trend.name, *(f"{round(each, 1):,g}" for each in trend.quarters),
                       str(gauges.MAX_RISE[trend.name]), "yes" if trend.is_flat() else "NO"]))
    return all(trend.is_flat() for _, trend in trends)


def main() -> int:
    arguments = read_arguments()
    # The checked items fit in this much. No request times out before the ring has decided on it.
    flags = ["-m", "64", "-t", "2", "--request-timeout", "0"]
    flags += ["--lease", arguments.lease] if arguments.lease else []
    logs = Path(tempfile.mkdtemp(prefix="skerry-soak-"))
    print(f"The nodes' logs are in {logs}, and stay there after a failure. Each round's line has, "
          f"for two nodes: {'; '.join(gauges.MAX_RISE)}.", file=sys.stderr)
    with contextlib.ExitStack() as stack:
        cluster = Cluster(Ring(Bench.plain(arguments.bin), stack), flags, logs, arguments.seed,
                          evicts=not arguments.no_evictions)
        try:
            with cluster.load:
                readings = soak(cluster, arguments.minutes)
            if not arguments.no_evictions:
                check_evictions(cluster)
        except (Violation, TimeoutError, subprocess.CalledProcessError) as failure:
            last = ", ".join(event.name for event in cluster.load.events.all[-3:])
            raise SystemExit(f"perf/soak: {failure}\nThe last events were: {last}.")
    print_counts(cluster.load.counts())
    print_counts(collections.Counter(event.name for event in cluster.load.events.all))
    if not print_trends(readings):
        return 1
    shutil.rmtree(logs)
    return 0


sys.exit(main())
