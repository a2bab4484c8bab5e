"""The flash tier beside memcached's extstore. Both read and write through the page cache."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from . import clients, servers
from .bench import Bench
from .rows import Row, Target, at_most, ratio_at_least, under
from .servers import Running

MEMORY_MIB = 128
KEY_BYTES = 16


@contextlib.contextmanager
def _folder(bench: Bench) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=bench.disk) as name:
        yield Path(name)


@contextlib.contextmanager
def _tiered(bench: Bench, which: int, *flags: str) -> Iterator[Running]:
    """Starts Skerry, or the reference, with one thread."""
    with _folder(bench) as folder, servers.start(bench.servers[which], [
            "-m", str(MEMORY_MIB), "-t", "1", "-o", f"ext_path={folder}/flash:2G",
            *flags]) as server:
        yield server


def _set_page_cache(server: Running, is_warm: bool) -> None:
    """Brings the server's whole flash file into the page cache, or takes it out."""
    words = Path(f"/proc/{server.pid}/cmdline").read_text().split("\0")
    path, = (word[len("ext_path="):].rpartition(":")[0] for word in words if "ext_path=" in word)
    with open(path, "rb", buffering=0) as file:
        os.fsync(file.fileno())
        if not is_warm:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        while is_warm and file.read(1 << 20):
            pass


def _fill(bench: Bench, server: Running, keys: int, value: int, rate: int = 0) -> None:
    clients.mcload(bench.bin, server, None, fill=1, seconds=0, keys=keys, value=value, rate=rate)


def _number(server: Running, name: str) -> int:
    return int(clients.stats(server)[name])


def _keys_for(value: int) -> int:
    return (10 * MEMORY_MIB << 20) // value


def flash_gets(bench: Bench) -> Iterator[Row]:
    """extstore drops a burst, so all are filled at 64 MB a second. It runs with one I/O thread and
    with eight, and the faster of the two counts in each round."""
    for value, label in (2048, "2 KB"), (32768, "32 KB"):
        keys = _keys_for(value)
        with (_tiered(bench, 0) as ours, _tiered(bench, 1) as theirs,
              _tiered(bench, 1, "-o", "ext_threads=8") as threaded):
            running = [ours, theirs, threaded]
            for server in running:
                _fill(bench, server, keys, value, rate=64_000_000 // value)
            for zipf, is_warm in (0, True), (99, True), (0, False), (99, False):
                def measure(which: int) -> dict[str, float]:
                    _set_page_cache(running[which], is_warm)
                    return bench.load(running[which], False, conns=16, depth=8, sets=0, keys=keys,
                                      value=value, zipf=zipf, seed=time.time_ns() % 1_000_000)

                figures = [[own, max(others, key=lambda each: each["hits"])]
                           for own, *others in bench.take_turns(measure, 3)]
                name = (f"gets of {label}, {'Zipf' if zipf else 'uniform'}, "
                        f"{'warm' if is_warm else 'cold'} page cache, beside extstore")
                yield Row(name, "hits/s", [[each["hits"] / bench.seconds for each in both]
                                           for both in figures], ratio_at_least(1.2))
                misses = [[100 * each["misses"] / each["total"] for each in both]
                          for both in figures]
                yield Row(name, "% misses", misses, Target(
                    "no more", lambda own, ratio: own == 0 or ratio <= 1), digits=2)


def flash_sets(bench: Bench) -> Iterator[Row]:
    value = 2048
    keys = _keys_for(value)

    def measure(which: int) -> tuple[float, float, float]:
        with _tiered(bench, which) as server:
            start = time.monotonic()
            _fill(bench, server, keys, value)
            seconds = time.monotonic() - start
            time.sleep(1.5)
            written = _number(server, "extstore_bytes_written")
            stored = _number(server, "extstore_objects_written") * (KEY_BYTES + value)
            kept = clients.count_held(server, keys)
            return kept / seconds, 100 * kept / keys, written / stored

    figures = bench.take_turns(measure, 2)
    name = "a burst of 2 KB sets, beside extstore"
    for place, (unit, target, digits) in enumerate((
            ("items kept/s", ratio_at_least(1), 0), ("% kept", None, 1),
            ("bytes written for each stored", None, 3))):
        yield Row(name, unit, [[each[place] for each in both] for both in figures], target, digits)


def flash_rewrites(bench: Bench) -> Iterator[Row]:
    """Random sets on data that takes 60% of the file, until the file has been filled twice."""
    value = 2048
    keys = _keys_for(value)

    def measure(which: int) -> tuple[float, float]:
        with _tiered(bench, which) as server:
            _fill(bench, server, keys, value, rate=50_000)
            before, stored = _number(server, "extstore_bytes_written"), 0.0
            while stored < 3 * keys:
                stored += bench.load(server, False, conns=4, depth=50, rate=1000, sets=100,
                                     keys=keys, value=value, seed=int(stored))["total"]
            written = _number(server, "extstore_bytes_written") - before
            return (written / stored / (KEY_BYTES + value),
                    100 * _number(server, "curr_items") / keys)

    both = [measure(0), measure(1)]
    name = "overwrites of 2 KB, beside extstore"
    yield Row(name, "bytes written for each stored", [[each[0] for each in both]], digits=2)
    yield Row(name, "% kept", [[each[1] for each in both]], digits=1)


def flash_index(bench: Bench) -> Iterator[Row]:
    """For extstore, the chunks of its class with the most items, which are its headers."""
    keys, value = 1_000_000, 1000
    with _tiered(bench, 0) as ours, _tiered(bench, 1) as theirs:
        for server in ours, theirs:
            _fill(bench, server, keys, value, rate=60_000)
        own = _number(ours, "extstore_index_bytes") / _number(ours, "extstore_objects_used")
        slabs = clients.stats(theirs, "slabs")
        fullest = max((name for name in slabs if name.endswith(":used_chunks")),
                      key=lambda name: int(slabs[name]))
        header = int(slabs[fullest.replace("used_chunks", "chunk_size")])
    name = "memory for an item on flash, beside extstore"
    yield Row(name, "bytes", [[own, header]],
              Target("≤ 16, and ≤ ⅓×", lambda own, ratio: own <= 16 and ratio <= 1 / 3), digits=1)


def flash_restart(bench: Bench) -> Iterator[Row]:
    keys, value = 11_000_000, 128
    with _folder(bench) as folder, tempfile.TemporaryDirectory(dir="/dev/shm") as shm:
        flags = ["-m", "256", "-e", f"{shm}/items", "-o", f"ext_path={folder}/flash:2500M"]
        with bench.start_skerry(*flags) as server:
            _fill(bench, server, keys, value)
            on_flash = _number(server, "extstore_objects_used")
            each = _number(server, "extstore_index_bytes") / on_flash

        def restart(_: int) -> float:
            start = time.monotonic()
            with bench.start_skerry(*flags) as again:
                if _number(again, "extstore_objects_used") < on_flash:
                    raise SystemExit("perf/run: a warm restart lost items on flash")
                return time.monotonic() - start

        name = f"{on_flash / 1e6:.1f}M items on flash"
        yield Row(f"a warm restart with {name}", "s", bench.take_turns(restart, 1), under(5), 2)
        yield Row(f"memory for each of {name}", "bytes", [[each]], at_most(16), digits=1)


def flash_hits(bench: Bench) -> Iterator[Row]:
    """The tier has items, but every get finds its own in memory."""
    keys, flags = 100_000, ["-m", str(MEMORY_MIB), "-t", "1"]
    with _folder(bench) as folder, contextlib.ExitStack() as stack:
        tiered = [*flags, "-o", f"ext_path={folder}/flash:1G"]
        running = [stack.enter_context(bench.start_skerry(*each, cores=bench.server_core))
                   for each in (tiered, flags)]
        bench.fill(running, 2_000_000, 128)
        bench.fill(running, keys, 128)
        rounds = bench.take_turns(lambda i: bench.load(
            running[i], True, conns=8, depth=32, sets=0, keys=keys, value=128)["keys_per_s"], 2)
    yield Row("pipelined gets from memory, beside no tier", "keys/s", rounds, ratio_at_least(0.95))
