"""How soon a large cache serves, and whether a lowered limit gives memory back."""

import socket
import time
from collections.abc import Iterator

from . import servers
from .bench import Bench
from .rows import Row, at_least, at_most


def _ask(server: servers.Running, command: bytes) -> bytes:
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall(command + b"\r\n")
        with connection.makefile("rb") as replies:
            return replies.readline().strip()


def first_answer(bench: Bench) -> Iterator[Row]:
    def measure(number: int) -> float:
        began = time.monotonic()
        with servers.start(bench.servers[number], ["-m", "8192"]) as server:
            if _ask(server, b"set key 0 0 1\r\nv") != b"STORED":
                raise SystemExit("perf/run: a server refused its first set")
            return time.monotonic() - began

    yield Row("from the start to the first set, `-m 8192`", "s", bench.take_turns(measure),
              at_most(1), digits=2)


def _reserved_mib(server: servers.Running) -> float:
    """By the file's blocks. PSS would also fall by the rest of each huge page that is split."""
    cached = next(process for process in server.processes()
                  if (process / "comm").read_text().strip() == "skerry-cached")
    items = next(link for link in (cached / "fd").iterdir()
                 if "cached.items" in link.readlink().name)
    return items.stat().st_blocks / 2048


def given_back(bench: Bench) -> Iterator[Row]:
    with bench.start_skerry("-m", "512") as server:
        bench.fill([server], 600_000, 900)
        before = _reserved_mib(server)
        _ask(server, b"cache_memlimit 128")
        time.sleep(5)
        freed = before - _reserved_mib(server)
    yield Row("5 s after `cache_memlimit 128` in a full `-m 512`", "MiB given back", [[freed]],
              at_least(380))
