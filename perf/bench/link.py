"""Requests across a synapsed link, over loopback."""

import contextlib
import itertools
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from . import objects, servers
from .bench import Bench
from .rows import Row, ratio_at_least
from .servers import Running
from .speed import KEYS, PIPELINED, VALUE

BLOCK = 64 * objects.KIB
TCP_CONGESTION = 13  # mypy does not know the socket module's.


@contextlib.contextmanager
def linked(bench: Bench, far: Running, near_core: int, has_secret: bool) -> Iterator[Running]:
    """Returns a server whose clients are routed to `far`."""
    place = f"127.0.0.1:{(port := servers.free_port())}"
    with (tempfile.NamedTemporaryFile("w") as secret,
          bench.start_skerry("-t", "1", cores=near_core) as near):
        print(os.urandom(32).hex(), file=secret, flush=True)
        bridge = [str(bench.bin / "skerry-synapsed"), "--port", "bridge",
                  *(["--secret-file", secret.name] if has_secret else [])]
        with (servers.launch([*bridge, "--segment", far.segment, "--listen", place, "--next",
                              "cached"], port, bench.server_core),
              servers.launch([*bridge, "--segment", near.segment, "--connect", place], port,
                             near_core)):
            deadline = time.monotonic() + 10
            while not bench.ports(near).get("bridge", {}).get("counters", {}).get("links_up"):
                if time.monotonic() > deadline:
                    raise SystemExit("perf/run: the link did not come up")
                time.sleep(0.05)
            subprocess.run([bench.bin / "xseg", "set-next", near.segment, "frontend", "bridge"],
                           check=True)
            yield near


def link_gets(bench: Bench) -> Iterator[Row]:
    """Both hosts share one core, which is all that memcached has."""
    bench = bench.without_other_skerrys()
    with bench.start("-m", "1024", "-t", "1", pinned=True) as running:
        bench.fill(running, KEYS, VALUE)
        for has_secret in (False, True):
            with linked(bench, running[0], bench.server_core, has_secret) as near:
                rounds = bench.compare([near, *running[1:]], "keys_per_s", True, keys=KEYS,
                                       value=VALUE, **(PIPELINED | {"sets": 0}))
            yield Row(f"pipelined gets across a link{', with a secret' * has_secret}", "keys/s",
                      rounds, None if has_secret else ratio_at_least(2))


def send_blocks(listener: socket.socket, core: int) -> None:
    """Sends from as much memory as the link reads from. Each write has as many blocks as the link
    has in flight, since writes of one block would be easier to beat."""
    os.sched_setaffinity(0, [core])
    pool, step = memoryview(b"x" * objects.FITS), objects.DEPTH * BLOCK
    with listener.accept()[0] as stream, contextlib.suppress(OSError):
        for start in itertools.cycle(range(0, len(pool), step)):
            stream.sendall(pool[start:start + step])


def receive_blocks(port: int, core: int, seconds: int) -> float:
    os.sched_setaffinity(0, [core])
    room, count = bytearray(4 * BLOCK), 0
    with socket.create_connection(("127.0.0.1", port)) as stream:
        stream.recv_into(room)  # The sender is ready now.
        start = time.monotonic()
        while (took := time.monotonic() - start) < seconds:
            count += stream.recv_into(room)
    return count / BLOCK / took


def plain_stream(bench: Bench) -> float:
    """Blocks a second, from the far core to the near one."""
    with socket.create_server(("127.0.0.1", 0)) as listener, ProcessPoolExecutor(2) as pool:
        with contextlib.suppress(OSError):  # As a bridge does.
            listener.setsockopt(socket.IPPROTO_TCP, TCP_CONGESTION, b"cubic")
        pool.submit(send_blocks, listener, bench.server_core)
        port = listener.getsockname()[1]
        return pool.submit(receive_blocks, port, bench.load_core, bench.seconds).result()


def link_reads(bench: Bench) -> Iterator[Row]:
    """Each host has a core, as each end of the plain stream does."""
    total = objects.FITS
    with objects.start(bench, "--object-memory", "512") as far:
        far.fill(total)
        for has_secret in (False, True):
            with linked(bench, far.server, bench.load_core, has_secret) as near:
                across = replace(far, server=near, target="bridge")
                rounds = bench.take_turns(lambda i: plain_stream(bench) if i else across.speed(
                    "read", BLOCK, total, objects.DEPTH), 2)
            yield Row(f"reads of 64 KiB across a link{', with a secret' * has_secret}, beside a "
                      "plain TCP stream", "blocks/s", rounds,
                      None if has_secret else ratio_at_least(0.7))
