"""Throughput and latency."""

import time
from collections.abc import Iterator

from .bench import Bench
from .rows import AHEAD, Row, Target, ratio_at_least, ratio_at_most

KEYS = 1_000_000
VALUE = 128
PIPELINED = {"conns": 8, "depth": 32, "sets": 10}


def one_core(bench: Bench) -> Iterator[Row]:
    loads = [("pipelined", PIPELINED, 15),
             ("multiget", {"conns": 8, "multi": 32, "sets": 0}, 4),
             ("one request at a time", {"conns": 64}, 1)]
    with bench.start("-m", "1024", "-t", "1", pinned=True) as running:
        bench.fill(running, KEYS, VALUE)
        for name, options, least in loads:
            rounds = bench.compare(running, "keys_per_s", True, keys=KEYS, value=VALUE, **options)
            flags = " ".join(f"{k}={v}" for k, v in options.items())
            yield Row(f"{name}: `{flags}`", "keys/s", rounds, ratio_at_least(least),
                      chart=f"{name.capitalize()}, on one core")


def dialects(bench: Bench) -> Iterator[Row]:
    with bench.start("-m", "1024", "-t", "1", pinned=True) as running:
        bench.fill(running, KEYS, VALUE)

        def speed(server: int, dialect: int) -> float:
            return bench.load(running[server], True, keys=KEYS, value=VALUE, dialect=dialect,
                              **PIPELINED)["keys_per_s"]

        for dialect, name in ((1, "meta"), (2, "binary")):
            rounds = bench.take_turns(lambda i: 100 * speed(i, dialect) / speed(i, 0))
            yield Row(f"{name} protocol, pipelined", "% of the text protocol's speed", rounds,
                      Target("≥ 80%", lambda own, _: own >= 80))


def latency(bench: Bench) -> Iterator[Row]:
    with bench.start("-m", "1024") as running:
        bench.fill(running, KEYS, VALUE)
        rounds = bench.compare(running, "p50_us", False, keys=KEYS, value=VALUE, conns=1)
        yield Row("one connection", "median µs", rounds, ratio_at_most(1.3), digits=1)

        before = [server.cpu_seconds() for server in running]
        time.sleep(10)
        shares = [(server.cpu_seconds() - used) / 10 * 100 for server, used in zip(running, before)]
        yield Row("idle", "% of a core", [shares], Target("< 1%", lambda own, _: own < 1), digits=3)


def tail(bench: Bench) -> Iterator[Row]:
    """Every server is offered the same rate, which memcached can sustain."""
    loads = [("20,000 requests/s", True, {"conns": 64, "rate": 20_000}),
             ("50,000 requests/s", True, {"conns": 64, "rate": 50_000}),
             ("2,000 batches of 32 a second", True, {**PIPELINED, "rate": 2_000}),
             ("20,000 requests/s, unpinned", False, {"conns": 64, "rate": 20_000})]
    for name, pinned, options in loads:
        with bench.start("-m", "1024", *(["-t", "1"] if pinned else []), pinned=pinned) as running:
            bench.fill(running, KEYS, VALUE)
            rounds = bench.take_turns(
                lambda i: bench.load(running[i], pinned, keys=KEYS, value=VALUE, **options))
        for figure, unit in ("p99_us", "p99 µs"), ("p999_us", "p99.9 µs"):
            yield Row(name, unit, [[each[figure] for each in turn] for turn in rounds],
                      ratio_at_most(1))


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
    with bench.start("-m", "1024") as running:
        bench.fill(running, 2000, 100_000)
        rounds = bench.compare(running, "keys_per_s", False, keys=2000, value=100_000, conns=8)
        yield Row("2,000 values of 100 KB", "keys/s", rounds, AHEAD)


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
                  Target("≥ 70%", lambda own, _: own >= 70))
        yield Row("10M keys", "misses", [misses], Target("none", lambda own, _: own == 0))
