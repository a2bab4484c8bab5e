"""Throughput and latency."""

import os
import time
from collections.abc import Iterator

from .bench import Bench
from .rows import AHEAD, NONE, Row, at_least, ratio_at_least, ratio_at_most, under
from .servers import Running, free_port, launch

KEYS = 1_000_000
VALUE = 128
PIPELINED = {"conns": 8, "depth": 32, "sets": 10}
BATCHES = {"pipelined gets": {**PIPELINED, "sets": 0},
           "multiget": {"conns": 8, "multi": 32, "sets": 0}, "pipelined, 10% sets": PIPELINED}


def one_core(bench: Bench) -> Iterator[Row]:
    with bench.start("-m", "1024", "-t", "1", pinned=True) as running:
        bench.fill(running, KEYS, VALUE)
        for name, options in {**BATCHES, "one request at a time": {"conns": 64}}.items():
            rounds = bench.compare(running, "keys_per_s", True, keys=KEYS, value=VALUE, **options)
            flags = " ".join(f"{k}={v}" for k, v in options.items())
            yield Row(f"{name}: `{flags}`", "keys/s", rounds, AHEAD,
                      chart=name.capitalize() if name.startswith("pipelined") else "")


def _beside(bench: Bench, name: str, command: list[str], port: int,
            targets: dict[str, float]) -> Iterator[Row]:
    with (bench.start_skerry("-m", "1024", "-t", "1", cores=bench.server_core) as own,
          launch(command, port, bench.server_core) as pid):
        running = [own, Running(port, pid, "")]
        bench.fill(running, KEYS, VALUE)
        for load, least in targets.items():
            rounds = bench.take_turns(lambda i: bench.load(
                running[i], True, keys=KEYS, value=VALUE, **BATCHES[load])["keys_per_s"], 2)
            yield Row(f"{load}; beside {name}", "keys/s", rounds, ratio_at_least(least))


def floor(bench: Bench) -> Iterator[Row]:
    port = free_port()
    command = [str(bench.bin / "floor"), str(port), str(VALUE)]
    yield from _beside(bench, "a server that stores nothing", command, port,
                       {"pipelined gets": 0.7, "multiget": 0.7, "pipelined, 10% sets": 0.6})


def pogocache(bench: Bench) -> Iterator[Row]:
    if not (program := os.environ.get("SKERRY_POGOCACHE")):
        yield Row("beside Pogocache, which SKERRY_POGOCACHE has to name", "keys/s", [],
                  ratio_at_least(2))
        return
    port = free_port()
    command = [program, "-h", "127.0.0.1", "-p", str(port), "--threads", "1"]
    yield from _beside(bench, "Pogocache", command, port, {"pipelined gets": 2, "multiget": 2})


def dialects(bench: Bench) -> Iterator[Row]:
    with bench.start("-m", "1024", "-t", "1", pinned=True) as running:
        bench.fill(running, KEYS, VALUE)

        def speed(server: int, dialect: int) -> float:
            return bench.load(running[server], True, keys=KEYS, value=VALUE, dialect=dialect,
                              **PIPELINED)["keys_per_s"]

        for dialect, name in ((1, "meta"), (2, "binary")):
            rounds = bench.take_turns(lambda i: 100 * speed(i, dialect) / speed(i, 0))
            yield Row(f"{name} protocol, pipelined", "% of the text protocol's speed", rounds,
                      at_least(80, "80%"))


def latency(bench: Bench) -> Iterator[Row]:
    with bench.start("-m", "1024") as running:
        bench.fill(running, KEYS, VALUE)
        rounds = bench.compare(running, "p50_us", False, keys=KEYS, value=VALUE, conns=1)
        yield Row("one connection", "median µs", rounds, ratio_at_most(1.3), digits=1)

        before = [server.cpu_seconds() for server in running]
        time.sleep(10)
        shares = [(server.cpu_seconds() - used) / 10 * 100 for server, used in zip(running, before)]
        yield Row("idle", "% of a core", [shares], under(1, "1%"), digits=3)


def values(bench: Bench) -> Iterator[Row]:
    for size in (300, 900):
        with bench.start("-m", "128") as running:
            bench.fill(running, KEYS, size)
            for mix, sets in (("5:1", 17), ("1:1", 50)):
                for depth in (1, 32):
                    rounds = bench.compare(running, "keys_per_s", False, keys=KEYS, value=size,
                                           conns=8, depth=depth, sets=sets)
                    load = f"{size} B, {mix}, evicting, `depth={depth}`"
                    yield Row(load, "keys/s", rounds, AHEAD)


def scale(bench: Bench) -> Iterator[Row]:
    with (bench.start("-m", "1024", "-t", "1", pinned=True) as small,
          bench.start("-m", "4096", "-t", "1", pinned=True) as large):
        bench.fill(small, KEYS, VALUE)
        bench.fill(large, 10 * KEYS, VALUE)
        misses = [0.0] * len(large)

        def share(server: int) -> float:
            few = bench.load(small[server], True, keys=KEYS, value=VALUE, **PIPELINED)
            many = bench.load(large[server], True, keys=10 * KEYS, value=VALUE, **PIPELINED)
            misses[server] += many["misses"]
            return 100 * many["keys_per_s"] / few["keys_per_s"]

        yield Row("10M keys, pipelined", "% of the speed at 1M", bench.take_turns(share),
                  at_least(70, "70%"))
        yield Row("10M keys", "misses", [misses], NONE)
