"""Prints the tables, and draws the chart. Exits with 1 if a target is missed."""

import argparse
import os
import platform
import shutil
import sys
from pathlib import Path

from . import (capacity, chart, direct, distant, flash, instructions, isolation, link, live, lua,
               memory, objects, ordinary, proxy, ring, ring_faults, ring_partition, ring_shares,
               sharing, speed, store, tracing, volumes)
from .bench import Bench
from .rows import heading
from .servers import REFERENCE, Server

ITEM_GROUPS = {group.__name__: group for group in (
    ordinary.ordinary, ordinary.ordinary_gets, ordinary.ordinary_unpinned, ordinary.large_values,
    ordinary.connections, isolation.memory,
    speed.one_core, speed.dialects, speed.latency, speed.values, capacity.density,
    capacity.traces, capacity.shift, speed.scale, direct.direct, direct.ping, direct.threads,
    memory.first_answer, memory.given_back,
    live.rewire, live.crash, live.tap, link.link_gets)}
# Each row of these groups names what Skerry is compared with.
STORAGE_GROUPS = {group.__name__: group for group in (
    speed.floor, speed.pogocache, isolation.bystander, instructions.instructions,
    sharing.prefixes, sharing.accounts,
    objects.hits, objects.tier, volumes.nbd, objects.crowd, objects.overflow, link.link_reads,
    flash.flash_gets, flash.flash_sets, flash.flash_rewrites, flash.flash_index,
    flash.flash_restart, flash.flash_hits,
    store.store_sets, store.store_space, store.store_start,
    proxy.proxy_cpu, proxy.proxy_replicas, proxy.proxy_clients, distant.distant_servers,
    ring.ring_speed, ring_faults.ring_failover, ring_partition.ring_partition,
    ring_shares.ring_shares, ring_shares.ring_zones,
    ring.ring_moves, ring.ring_busy,
    lua.lua_calls, lua.lua_set, lua.lua_ordinary, lua.lua_delay,
    tracing.trace_instructions, tracing.trace_speed)}
GROUPS = ITEM_GROUPS | STORAGE_GROUPS
CHARTED = ("ordinary", "large_values", "one_core", "density")
README_CHART = Path(__file__).parents[2] / "docs/images/speed.png"


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "perf/run", description="Measures Skerry beside Debian's nbdkit and Redis, and beside the "
        "memcached whose path is in SKERRY_MEMCACHED, or else Debian's.")
    parser.add_argument("--bin", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--memcached", action="append", default=[], metavar="PATH",
                        help="another memcached to measure; may be repeated")
    parser.add_argument("--skerry", action="append", default=[], metavar="PATH",
                        help="another build's skerry to measure, with its peers beside it, "
                        "in the rows that need only memcached's protocol; may be repeated")
    parser.add_argument("--traces", type=Path, metavar="FOLDER",
                        help="holds *.bin.gz: gzipped runs of big-endian 32-bit keys")
    parser.add_argument("--disk", type=Path, default=Path("/var/tmp"), metavar="FOLDER",
                        help="where to make stores, with 6 GiB free; default /var/tmp")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=list(GROUPS),
                        help="the groups of rows to measure")
    parser.add_argument("--chart", type=Path, metavar="FILE",
                        help="where to draw the headline rows; a run of all "
                        "groups draws the README's")
    parser.add_argument("--rounds", type=int, default=5, help="default 5")
    parser.add_argument("--seconds", type=int, default=2, help="of load in a round; default 2")
    arguments = parser.parse_args()
    if arguments.rounds < 1 or arguments.seconds < 1:
        parser.error("--rounds and --seconds must be at least 1")
    if arguments.traces and not any(arguments.traces.glob("*.bin.gz")):
        parser.error(f"{arguments.traces} holds no *.bin.gz")
    if arguments.chart and not set(CHARTED) & set(arguments.only):
        parser.error(f"--chart needs one of the groups {', '.join(CHARTED)}")
    if not arguments.chart and set(arguments.only) == set(GROUPS):
        arguments.chart = README_CHART
    if not arguments.disk.is_dir():
        parser.error(f"{arguments.disk} is not a folder")
    for path in [REFERENCE, *arguments.memcached, *arguments.skerry]:
        if not shutil.which(path):
            parser.error(f"{path} is not a program")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("the servers and the load need a core each")
    return arguments


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return (f"{len(os.sched_getaffinity(0))} cores of {(models or [platform.machine()])[0]}, "
            f"Linux {platform.release().partition('-')[0]}")


def cpu_ticks() -> tuple[int, int]:
    """Returns the steal ticks and the total ticks since boot."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[7], sum(ticks)


def main() -> int:
    arguments = read_arguments()
    servers = [Server(str(arguments.bin / "skerry"), is_skerry=True),
               *(Server(path) for path in [REFERENCE, *arguments.memcached]),
               *(Server(path, is_skerry=True, name=path) for path in arguments.skerry)]
    bench = Bench(servers, arguments.bin, arguments.rounds, arguments.seconds,
                  sorted(os.sched_getaffinity(0)), arguments.traces, arguments.disk)
    method = f"{describe_machine()}. Medians of {bench.rounds} rounds of {bench.seconds} s."
    print(method, "In brackets, Skerry's figure over that server's.")
    names = [server.label() for server in servers]
    rows = []
    ticks_before = cpu_ticks()
    for table, labels in (ITEM_GROUPS, names), (STORAGE_GROUPS, [names[0], "beside it"]):
        groups = [table[name] for name in arguments.only if name in table]
        if groups:
            print("\n" + heading(labels), flush=True)
        for row in (row for group in groups for row in group(bench)):
            print(row.text(len(labels)), flush=True)
            rows.append(row)
    stolen, total = (now - before for now, before in zip(cpu_ticks(), ticks_before))
    print(f"\nSteal time during the run: {stolen / max(total, 1):.1%} of all cores' time.")
    if "traces" in arguments.only:
        print("\n" + (capacity.TRACE_CREDIT if bench.traces else
                      "The trace rows were not measured: they need --traces."))
    if arguments.chart:
        chart.draw([row for row in rows if row.chart], names,
                   f"{method} Ratios are to {names[1]}, within rounds.", arguments.chart)
        print(f"\nThe chart is in {arguments.chart}.")
    return 1 if any(row.is_missed() for row in rows) else 0


sys.exit(main())
