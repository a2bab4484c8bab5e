"""The ways of loading a server: programs for speed, and plain clients for misses and pauses."""

import contextlib
import json
import os
import socket
import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from .servers import Cores, Running, on_cores


def figures_from(cores: Cores, command: Sequence[object]) -> dict[str, float]:
    figures: dict[str, float] = json.loads(subprocess.check_output(on_cores(cores, command)))
    return figures


def mcload(folder: Path, server: Running, core: int | None, **options: int) -> dict[str, float]:
    command = [folder / "mcload", f"port={server.port}", *(f"{k}={v}" for k, v in options.items())]
    figures = figures_from(core, command)
    # memcached may refuse a set while it evicts. Skerry promises not to.
    if server.segment and figures["refused"]:
        raise SystemExit("perf/run: skerry refused a set for lack of memory")
    return figures


@contextlib.contextmanager
def on_core(core: int | None) -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores if core is None else [core])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextlib.contextmanager
def prober(server: Running, core: int | None, writes: bool = False) -> Iterator[Callable[[], None]]:
    """Yields a function that makes one get, which must hit, or one set. This process is pinned to
    `core`."""
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def ask(command: bytes, expected: bytes) -> None:
            client.sendall(command)
            if (reply := client.recv(1000)) != expected:
                raise SystemExit(f"perf/run: {command!r} was answered {reply!r}")

        store = b"set probe 0 0 1\r\nv\r\n", b"STORED\r\n"
        read = b"get probe\r\n", b"VALUE probe 0 1\r\nv\r\nEND\r\n"
        ask(*store)
        with on_core(core):
            yield lambda: ask(*(store if writes else read))


def count_misses(server: Running, keys: Iterable[bytes], value_size: int) -> int:
    """Gets each key in turn, and sets it if it misses."""
    value = b"v" * value_size
    misses = 0
    with socket.create_connection(("127.0.0.1", server.port)) as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        replies = client.makefile("rb")
        for key in keys:
            client.sendall(b"get %s\r\n" % key)
            if replies.readline() == b"END\r\n":
                misses += 1
                client.sendall(b"set %s 0 0 %d\r\n%s\r\n" % (key, value_size, value))
                replies.readline()
            elif replies.read(value_size + 7) != value + b"\r\nEND\r\n":
                raise SystemExit(f"perf/run: a wrong value came back for {key!r}")
    return misses


def stats(server: Running, kind: str = "") -> dict[str, str]:
    with socket.create_connection(("127.0.0.1", server.port)) as client:
        client.sendall(f"stats {kind}\r\n".encode())
        lines = iter(client.makefile("r").readline, "END\n")
        return {name: value.strip() for _, name, value in (line.split(" ", 2) for line in lines)}


def count_held(server: Running, keys: int) -> int:
    """How many of the keys that mcload filled can be read back."""
    letters = bytes.maketrans(b"0123456789abcdef", b"abcdefghijklmnop")
    held = 0
    with socket.create_connection(("127.0.0.1", server.port)) as client:
        for first in range(0, keys, 500):
            names = b" ".join(b"%016x" % key for key in range(first, min(first + 500, keys)))
            client.sendall(b"get %s\r\n" % names.translate(letters))
            reply = bytearray()
            while reply != b"END\r\n" and not reply.endswith(b"\r\nEND\r\n"):
                reply += client.recv(1 << 20)
            held += reply.count(b"VALUE ")  # mcload's values hold no space.
    return held
