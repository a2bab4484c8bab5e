"""Items in a store: synced sets beside Redis, the disk that they take, and the time to start."""

import contextlib
import os
import signal
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from . import clients, servers
from .bench import Bench
from .rows import Row, at_most, ratio_at_least, under
from .servers import Running

KEY, VALUE = 16, 128
KEYS = 1_000_000
KEYS_AT_START = 10_000_000
REDIS_DIALECT = 3


@contextlib.contextmanager
def start_redis(bench: Bench) -> Iterator[Running]:
    port = servers.free_port()
    with tempfile.TemporaryDirectory(dir=bench.disk) as folder:
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--dir", folder,
                   "--save", "", "--appendonly", "yes", "--appendfsync", "always"]
        with servers.launch(command, port, bench.server_core) as pid:
            yield Running(port, pid, "")


def start_store(bench: Bench, folder: str) -> contextlib.AbstractContextManager[Running]:
    return bench.start_skerry("-t", "1", "--backing", folder, cores=bench.server_core)


def store_sets(bench: Bench) -> Iterator[Row]:
    with (tempfile.TemporaryDirectory(dir=bench.disk) as folder,
          start_store(bench, folder) as skerry, start_redis(bench) as redis):
        both = ((skerry, 0), (redis, REDIS_DIALECT))
        for load, conns, depth in ("64 connections", 64, 1), ("pipelined", 8, 32):
            rounds = bench.take_turns(lambda i: bench.load(
                both[i][0], True, dialect=both[i][1], conns=conns, depth=depth, sets=100,
                keys=KEYS, value=VALUE)["keys_per_s"], 2)
            yield Row(f"synced sets, {load}, beside Redis with `appendfsync always`", "sets/s",
                      rounds, ratio_at_least(1.5))


def store_space(bench: Bench) -> Iterator[Row]:
    """The overwrites are in random order, which leaves garbage in every region."""
    with (tempfile.TemporaryDirectory(dir=bench.disk) as folder,
          start_store(bench, folder) as server):
        bench.fill([server], KEYS, VALUE)
        written = seed = 0
        while written < 5 * KEYS:
            written += int(bench.load(server, True, conns=8, depth=32, sets=100, keys=KEYS,
                                      value=VALUE, seed=(seed := seed + 1))["total"])
        used = disk_bytes(Path(folder))
        copied = int(clients.stats(server)["store_copied_bytes"])
    yield Row("disk for items of 128 B, after five overwrites", "× keys and values",
              [[used / (KEYS * (KEY + VALUE))]], at_most(2), digits=2)
    yield Row("copied to free space, during those overwrites", "× keys and values written",
              [[copied / (written * (KEY + VALUE))]], digits=2)


def disk_bytes(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with contextlib.suppress(FileNotFoundError):  # The server may be compacting.
            total += path.stat().st_blocks * 512
    return total


def store_start(bench: Bench) -> Iterator[Row]:
    def expect_all_items(server: Running) -> None:
        if (items := int(clients.stats(server)["curr_items"])) != KEYS_AT_START:
            raise SystemExit(f"perf/run: the store has {items} items, not {KEYS_AT_START}")

    def start_again(_: int) -> float:
        for path in Path(folder, "log").iterdir():
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        began = time.monotonic()
        with start_store(bench, folder) as server:
            expect_all_items(server)
            return time.monotonic() - began

    def kill_filed(server: Running) -> float:
        pid = bench.ports(server)["filed"]["pid"]
        began = time.monotonic()
        os.kill(pid, signal.SIGKILL)
        expect_all_items(server)
        return time.monotonic() - began

    with tempfile.TemporaryDirectory(dir=bench.disk) as folder:
        with start_store(bench, folder) as first:
            bench.fill([first], KEYS_AT_START, VALUE)
            after_kill = kill_filed(first)
        rounds = bench.take_turns(start_again, 1)
    items = f"{KEYS_AT_START:,} items on disk"
    yield Row(f"serving again with {items}, none in the page cache", "s", rounds, under(5),
              digits=2)
    yield Row(f"serving again with {items}, after `kill -9` of filed", "s", [[after_kill]],
              under(5), digits=2)
