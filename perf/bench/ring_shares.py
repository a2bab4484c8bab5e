"""How evenly a ring spreads its items, how many it moves, and where it reads them."""

import time
from collections.abc import Iterator, Sequence

from . import clients
from .bench import Bench
from .ring import Ring, start_ring
from .rows import Row, at_most, under
from .servers import Running
from .speed import PIPELINED, VALUE

KEYS = 200_000
COPIES = 2


def _over_mean(figures: Sequence[int]) -> float:
    return max(figures) * len(figures) / sum(figures)


def _imbalance(ring: Ring, nodes: Sequence[Running]) -> tuple[float, float]:
    """The busiest node over the mean, in mastered keys and in memory."""
    status = ring.wait_for_health(len(nodes))

    def held(own: str, of_others: str) -> list[int]:
        return [int(stats[own]) + int(stats[of_others]) for stats in map(clients.stats, nodes)]

    while sum(held("curr_items", "backup_items")) != COPIES * KEYS:  # Old copies go later.
        time.sleep(0.2)
    return (_over_mean([node["items"] for node in status["nodes"]]),
            _over_mean(held("bytes", "backup_bytes")))


def ring_shares(bench: Bench) -> Iterator[Row]:
    with start_ring(bench, 1, "-m", "128") as (ring, nodes):
        def bytes_moved() -> int:
            return sum(ring.counter(node, "bytes_moved") for node in nodes)

        bench.fill(nodes, KEYS, VALUE)
        nodes.append(ring.add("-m", "128"))
        one_copy, joins, imbalances, after_deaths = bytes_moved(), [], [], []
        for size in range(3, 13):
            before = bytes_moved()
            nodes.append(ring.add("-m", "128"))
            imbalances.append(_imbalance(ring, nodes))
            joins.append((bytes_moved() - before) / (one_copy * COPIES / size))
        while len(nodes) > 3:
            ring.kill([nodes.pop(len(nodes) // 2)])
            after_deaths.append(_imbalance(ring, nodes))
    for name, figures in ("3 to 12 nodes", imbalances), ("after each of 9 deaths", after_deaths):
        for i, unit in enumerate(["mastered keys", "memory"]):
            worst = max(pair[i] for pair in figures)
            yield Row(f"the busiest node over the mean, {name}", f"{unit}, the worst", [[worst]],
                      at_most(1.1), digits=2)
    yield Row("data moved when a node joins, over its fair share", "bytes, the worst",
              [[max(joins)]], at_most(1.3), digits=2)


def ring_zones(bench: Bench) -> Iterator[Row]:
    with start_ring(bench, 6, "-m", "128", "--copies", "3", zones="abc") as (ring, nodes):
        bench.fill(nodes[:1], KEYS, VALUE)
        reads = 0.9 * bench.seconds * sum(
            bench.load(node, False, keys=KEYS, value=VALUE, **PIPELINED)["keys_per_s"]
            for node in nodes)
        leaving = sum(ring.counter(node, "cross_zone_reads") for node in nodes)
    yield Row("reads that leave their zone, with three copies in three zones", "%",
              [[100 * leaving / reads]], under(2), digits=2)
