"""How much a given memory holds, and how well it is used."""

import gzip
import random
import struct
from collections.abc import Iterator

from .bench import Bench
from .clients import count_held, count_misses
from .rows import Row, at_most, ratio_at_least, ratio_at_most

TRACE_CREDIT = ("The web traces are from the cache2k/cache2k-benchmark repository: "
                "© headissue GmbH, Jens Wilke, licensed CC BY 4.0.")


def density(bench: Bench) -> Iterator[Row]:
    for size, least in ((32, 1.7), (128, 1.42), (900, 1.2)):
        keys = (256 << 20) * 5 // 4 // (16 + size)  # More than could fit with no overhead at all.
        with bench.start("-m", "256") as running:
            bench.fill(running, keys, size)
            figures = [count_held(server, keys) / server.pss_mib() for server in running]
        yield Row(f"{size} B values held", "items/MiB", [figures], ratio_at_least(least),
                  chart="Values of 128 B, in real memory" if size == 128 else "")


def traces(bench: Bench) -> Iterator[Row]:
    for path in sorted(bench.traces.glob("*.bin.gz")) if bench.traces else []:
        packed = gzip.decompress(path.read_bytes())
        keys = [b"%d" % key for key, in struct.iter_unpack(">I", packed)]
        for mib in ("16", "32"):
            with bench.start("-m", mib) as running:
                misses = [count_misses(server, keys, 4000) for server in running]
            name = path.name.removesuffix(".bin.gz")
            yield Row(f"trace {name}, `-m {mib}`", "misses", [misses], ratio_at_most(0.97))


def shift(bench: Bench) -> Iterator[Row]:
    draws = random.Random(1)
    keys = [b"new-%d" % draws.randrange(10_000) for _ in range(40_000)]
    with bench.start("-m", "64") as running:
        bench.fill(running, 1_000_000, 100)
        shares = [100 * count_misses(server, keys, 4000) / len(keys) for server in running]
    yield Row("full of 100 B values, then 4,000 B", "% misses", [shares],
              at_most(35, "35%"), digits=1)
