"""The two ways of loading a server: mcload for speed, and a plain client for hits and misses."""

import json
import socket
import subprocess
from collections.abc import Iterable
from pathlib import Path

from .servers import Running, on_core


def mcload(program: Path, server: Running, core: int | None, **options: int) -> dict[str, float]:
    command = [str(program), f"port={server.port}", *(f"{k}={v}" for k, v in options.items())]
    figures: dict[str, float] = json.loads(subprocess.check_output(on_core(core, command)))
    return figures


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
