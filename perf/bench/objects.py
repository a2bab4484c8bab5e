"""The block cache in front of a store, through xseg-bench."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass

from .bench import Bench
from .clients import figures_from
from .rows import Row, ratio_at_least, ratio_at_most
from .servers import Running

KIB, MIB = 1 << 10, 1 << 20
FITS = 256 * MIB
DEPTH = 16


@dataclass(frozen=True)
class Pipeline:
    bench: Bench
    server: Running
    target: str

    def run(self, op: str, block: int, total: int, *flags: object) -> dict[str, float]:
        return figures_from(self.bench.load_core, [
            self.bench.bin / "xseg-bench", "--segment", self.server.segment, "--target",
            self.target, "--op", op, "--block-size", block, "--total-size", total, "--no-fill",
            "--json", *flags])

    def sweep(self, op: str, block: int, total: int, *flags: object) -> None:
        self.run(op, block, total, "--pattern", "seq", "--count", total // block, "--iodepth", 4,
                 *flags)

    def fill(self, total: int) -> None:
        self.sweep("write", MIB, total)
        self.sweep("flush", MIB, total)

    def speed(self, op: str, block: int, total: int, depth: int, *flags: object) -> float:
        figures = self.run(op, block, total, "--iodepth", depth, "--seconds", self.bench.seconds,
                           *flags)
        if op == "write":  # Untimed, so that the disk is quiet for the next turn.
            self.sweep("flush", MIB, total)
        return figures["ops_per_s"]


@contextlib.contextmanager
def start(bench: Bench, *flags: str) -> Iterator[Pipeline]:
    with (tempfile.TemporaryDirectory(dir=bench.disk) as folder,
          bench.start_skerry("-t", "1", "--backing", folder, *flags,
                             cores=bench.server_core) as server):
        yield Pipeline(bench, server, "filed" if "--no-cache" in flags else "cached")


def hits(bench: Bench) -> Iterator[Row]:
    with start(bench, "--object-memory", "512") as cached:
        cached.fill(FITS)
        for block, least in ((4 * KIB, 0.5), (64 * KIB, 0.6)):
            def speed(i: int) -> float:
                if i == 0:
                    return cached.speed("read", block, FITS, DEPTH)
                command = [bench.bin / "blockcopy", block, FITS, DEPTH, bench.seconds]
                return figures_from(bench.server_core, command)["ops_per_s"]

            yield Row(f"hits of {block // KIB} KiB, beside memcpy", "blocks/s",
                      bench.take_turns(speed, 2), ratio_at_least(least))


def tier(bench: Bench) -> Iterator[Row]:
    store = ("--direct-io", "--backing-sync", "all")
    with (start(bench, *store, "--write-policy", "writeback", "--object-memory", "1024") as cached,
          start(bench, *store, "--no-cache") as bare):
        both = (cached, bare)
        for pipeline in both:
            pipeline.fill(FITS)
        for op, least in (("write", 200), ("read", 75)):
            yield Row(f"the store's own {op} of 4 KiB", "median µs", bench.take_turns(
                lambda _: bare.run(op, 4 * KIB, FITS, "--seconds", bench.seconds)["p50_ns"] / 1000,
                1))
            for kib, depth in ((4, 4), (4, 16), (16, 4), (16, 16), (64, 4), (64, 16)):
                rounds = bench.take_turns(lambda i: both[i].speed(op, kib * KIB, FITS, depth), 2)
                yield Row(f"{op}s of {kib} KiB at depth {depth}, beside `--no-cache`", "blocks/s",
                          rounds, ratio_at_least(least) if kib == 4 else None)


def crowd(bench: Bench) -> Iterator[Row]:
    objects, block = 1_000_000, 64 * KIB
    flags = ("--object-memory", "4200", "--max-objects", str(objects + objects // 20))
    with start(bench, *flags) as many, start(bench, *flags) as few:
        both = (many, few)
        for pipeline in both:
            pipeline.sweep("write", block, 1000 * block, "--object-size", block)
        many.sweep("read", 4 * KIB, objects * 4 * KIB, "--object-size", 4 * KIB)
        time.sleep(2)  # For its counters.
        if (held := bench.ports(many.server)["cached"]["counters"]["objects"]) != objects:
            raise SystemExit(f"perf/run: cached holds {held} objects, not {objects}")
        rounds = bench.take_turns(lambda i: both[i].run(
            "read", block, 1000 * block, "--object-size", block, "--seconds", bench.seconds
        )["p50_ns"], 2)
    yield Row("1,000 objects of 64 KiB among 1M, beside alone", "median ns", rounds,
              ratio_at_most(2))


def overflow(bench: Bench) -> Iterator[Row]:
    total = 8 * 64 * MIB
    with (start(bench, "--direct-io", "--write-policy", "writeback") as cached,
          start(bench, "--direct-io", "--no-cache") as bare):
        both = (cached, bare)
        for pipeline in both:
            pipeline.fill(total)
        for op in ("read", "write"):
            for pattern in ("uniform", "zipf", "seq"):
                rounds = bench.take_turns(
                    lambda i: both[i].speed(op, 4 * KIB, total, DEPTH, "--pattern", pattern), 2)
                yield Row(f"8× the cache, {pattern} {op}s, beside `--no-cache`", "blocks/s",
                          rounds, ratio_at_least(1))
