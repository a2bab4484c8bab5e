"""Requests straight onto the segment, through xseg-bench."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from .bench import Bench
from .clients import figures_from, mcload
from .rows import AHEAD, Row, at_least, at_most, ratio_at_most
from .servers import Cores, Running
from .speed import PIPELINED, VALUE

KEYS = 100_000


def _xseg_bench(bench: Bench, server: Running, cores: Cores, op: str, iodepth: int,
                threads: int = 1, *flags: str) -> dict[str, float]:
    figures = figures_from(cores, [
        bench.bin / "xseg-bench", "--segment", server.segment, "--op", op, "--keys", KEYS,
        "--size", VALUE, "--iodepth", iodepth, "--threads", threads, "--seconds", bench.seconds,
        "--json", *flags])
    if figures["misses"]:
        raise SystemExit("perf/run: xseg-bench missed keys that it had stored")
    return figures


def direct(bench: Bench) -> Iterator[Row]:
    bench = bench.without_other_skerrys()
    with bench.start("-m", "1024", "-t", "1", pinned=True) as running:
        bench.fill(running[1:], KEYS, VALUE)

        def latency(i: int) -> float:
            if i == 0:
                return _xseg_bench(bench, running[0], bench.load_core, "get", 1)["p50_ns"]
            figures = bench.load(running[i], True, keys=KEYS, value=VALUE, conns=1, sets=0)
            return 1000 * figures["p50_us"]

        def speed(i: int) -> float:
            if i == 0:
                return _xseg_bench(bench, running[0], bench.load_core, "get", 64)["ops_per_s"]
            gets = {**PIPELINED, "sets": 0}
            return bench.load(running[i], True, keys=KEYS, value=VALUE, **gets)["keys_per_s"]

        yield Row("`xseg-bench` get, depth 1", "median ns", bench.take_turns(latency),
                  ratio_at_most(0.01))
        yield Row("`xseg-bench` get, depth 64", "keys/s", bench.take_turns(speed),
                  at_least(10e6, "10M"))

        def own_speed(cores: Cores, threads: int, *flags: str) -> float:
            return _xseg_bench(bench, running[0], cores, "get", 64, threads, *flags)["ops_per_s"]

        yield Row("the same with `--lanes`", "keys/s",
                  bench.take_turns(lambda _: own_speed(bench.load_core, 1, "--lanes"), 1))
        rounds = bench.take_turns(lambda i: own_speed(bench.cores, 1 + i), 2)
        yield Row("two local readers", "times one reader's speed",
                  [[two / one] for one, two in rounds],
                  at_least(1.8), digits=2)


def ping(bench: Bench) -> Iterator[Row]:
    with bench.start_skerry("-t", "1", cores=bench.server_core) as server:
        def round_trip(i: int) -> float:
            if i == 0:
                return _xseg_bench(bench, server, bench.load_core, "ping", 1)["p50_ns"]
            return figures_from(None, [bench.bin / "lineping", bench.load_core, bench.server_core,
                                       bench.seconds])["p50_ns"]

        rounds = bench.take_turns(round_trip, 2)
    yield Row("a bare cache line's round trip", "median ns", [[line] for _, line in rounds])
    yield Row("`xseg-bench` ping", "median ns", [[own] for own, _ in rounds])
    yield Row("`xseg-bench` ping", "cache line round trips", [[own / line] for own, line in rounds],
              at_most(3), digits=2)


def threads(bench: Bench) -> Iterator[Row]:
    """Half of the cores serve, and the other half make the load."""
    unit, half = "times the speed at `-t 1`", len(bench.cores) // 2
    counts = [count for count in (2, 4, 8, 16, 32) if count <= half]
    if not counts:
        yield Row("more threads: could not be measured with under four cores", unit, [], AHEAD)

    def speed(server: Running, count: int, options: dict[str, int]) -> float:
        def load(core: int) -> float:
            return mcload(bench.bin, server, core, seconds=bench.seconds, keys=KEYS, value=VALUE,
                          **options)["keys_per_s"]

        with ThreadPoolExecutor(count) as pool:
            return sum(pool.map(load, bench.cores[-count:]))

    for count in counts:
        with (bench.start_skerry("-m", "1024", "-t", "1", cores=bench.cores[:1]) as one,
              bench.start_skerry("-m", "1024", "-t", str(count),
                                 cores=bench.cores[:count]) as many):
            bench.fill([one, many], KEYS, VALUE)
            for name, options in ("pipelined", PIPELINED), ("one request at a time", {"conns": 64}):
                rounds = bench.take_turns(
                    lambda i: speed((one, many)[i], count if i else 1, options), 2)
                yield Row(f"`-t {count}` on {count} cores, {name}", unit,
                          [[more / single] for single, more in rounds],
                          at_least(0.75 * count), digits=2)
