"""The traffic that most caches see: each client sends one request, and waits for its reply."""

import socket
from collections.abc import Iterator

from .bench import Bench
from .clients import on_core
from .rows import Row, ratio_at_least, ratio_at_most
from .servers import Running
from .speed import KEYS, VALUE

RATES = (2_000, 7_000, 20_000, 50_000)
UNITS = {"cpu_us": "CPU µs a request", "p50_us": "median µs", "p99_us": "p99 µs"}


def _rows(bench: Bench, pinned: bool, sets: int, name: str,
          targets: dict[str, float]) -> Iterator[Row]:
    """Every server is offered the same rate. `targets` has the highest ratio for each figure."""
    def measure(server: Running, rate: int) -> dict[str, float]:
        before = server.cpu_seconds()
        figures = bench.load(server, pinned, keys=KEYS, value=VALUE, conns=64, rate=rate, sets=sets)
        return {**figures, "cpu_us": 1e6 * (server.cpu_seconds() - before) / figures["total"]}

    with bench.start("-m", "1024", *(["-t", "1"] if pinned else []), pinned=pinned) as running:
        bench.fill(running, KEYS, VALUE)
        for rate in RATES:
            rounds = bench.take_turns(lambda i: measure(running[i], rate))
            for figure, most in targets.items():
                is_charted = pinned and sets and rate == 20_000
                yield Row(f"{rate:,} requests/s, {name}", UNITS[figure],
                          [[each[figure] for each in turn] for turn in rounds], ratio_at_most(most),
                          digits=1, chart=f"{rate:,} requests a second" if is_charted else "")


def ordinary(bench: Bench) -> Iterator[Row]:
    yield from _rows(bench, True, 10, "10% sets", {"cpu_us": 1.15, "p50_us": 1.05})


def ordinary_gets(bench: Bench) -> Iterator[Row]:
    yield from _rows(bench, True, 0, "gets only", {"cpu_us": 1, "p50_us": 1, "p99_us": 1})


def ordinary_unpinned(bench: Bench) -> Iterator[Row]:
    yield from _rows(bench, False, 10, "10% sets, unpinned", {"cpu_us": 1.15, "p50_us": 1.05})


def large_values(bench: Bench) -> Iterator[Row]:
    for name, size in ("4 KiB", 4 << 10), ("32 KiB", 32 << 10), ("500 KB", 500_000):
        keys = (200 << 20) // size
        with bench.start("-m", "1024", "-t", "1", pinned=True) as running:
            bench.fill(running, keys, size)
            rounds = bench.compare(running, "keys_per_s", True, keys=keys, value=size, conns=8)
        yield Row(f"values of {name}", "keys/s", rounds, ratio_at_least(1),
                  chart=f"Values of {name}" if size == 32 << 10 else "")


def connections(bench: Bench) -> Iterator[Row]:
    count = 3000

    def cpu_us(server: Running) -> float:
        before = server.cpu_seconds()
        for _ in range(count):
            with socket.create_connection(("127.0.0.1", server.port)) as client:
                client.sendall(b"get absent\r\n")
                if client.recv(100) != b"END\r\n":
                    raise SystemExit("perf/run: a get on a new connection failed")
        return 1e6 * (server.cpu_seconds() - before) / count

    with bench.start("-t", "1", pinned=True) as running, on_core(bench.load_core):
        rounds = bench.take_turns(lambda i: cpu_us(running[i]))
    yield Row("connect, one get, close", "CPU µs", rounds, ratio_at_most(1.2), digits=1)
