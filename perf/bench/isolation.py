"""What some clients cost the others: memory outside -m, and waits beside a server that hangs."""

import contextlib
import os
import signal
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from .bench import Bench
from .proxy import start_proxy, start_twemproxy, three_backends
from .ring import Ring
from .rows import Row, at_most
from .servers import Running

MIB = 256
SIZE = 1_000_000
UPLOAD = b"set large 0 0 %d\r\n%s\r\n" % (SIZE, b"v" * SIZE)
STALLS = {"uploads that stall": UPLOAD[:-1000], "clients that do not read": b"get large\r\n" * 100,
          "get lines that stall": b"get" + b" absent" * 140_000}
KEYS = [b"key%d" % number for number in range(900)]


def _connect(server: Running) -> socket.socket:
    return socket.create_connection(("127.0.0.1", server.port), timeout=60)


def _peak_mib(server: Running, act: Callable[[], object]) -> float:
    with ThreadPoolExecutor() as pool:
        acting = pool.submit(act)
        peak = 0.0
        while not acting.done():
            peak = max(peak, server.pss_mib())
            time.sleep(0.1)
        acting.result()
    return peak


def _stall(server: Running, data: bytes) -> None:
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(_connect(server))
        first.sendall(UPLOAD)
        first.recv(100)
        for _ in range(900):
            connection = stack.enter_context(_connect(server))
            connection.setblocking(False)
            connection.send(data)
        time.sleep(3)


def memory(bench: Bench) -> Iterator[Row]:
    def peaks(act: Callable[[Running], object]) -> list[list[float]]:
        with bench.start("-m", str(MIB), "-t", "4") as running:
            bench.fill(running, 400, SIZE)
            return [[_peak_mib(server, lambda: act(server)) for server in running]]

    bound = at_most(1.2 * MIB, "1.2 × `-m`")
    yield Row(f"`-m {MIB}`, 100 busy writers of 1 MB", "MiB at most", peaks(
        lambda server: bench.load(server, False, keys=400, value=SIZE, conns=100, sets=100)), bound)
    for name, data in STALLS.items():
        yield Row(f"`-m {MIB}`, 900 {name}", "MiB at most",
                  peaks(lambda server: _stall(server, data)), bound)


def _store_keys(server: Running) -> None:
    with _connect(server) as client:
        for key in KEYS:
            client.sendall(b"set %s 0 0 1\r\nv\r\n" % key)
            client.recv(100)


@contextlib.contextmanager
def _hung(pid: int) -> Iterator[None]:
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def _key_that_is_served(server: Running) -> bytes:
    for key in KEYS:
        with _connect(server) as client, contextlib.suppress(TimeoutError):
            client.settimeout(0.02)
            client.sendall(b"get %s\r\n" % key)
            client.recv(100)
            return key
    raise SystemExit("perf/run: no key was served beside a server that hangs")


def _longest_wait_ms(server: Running, hung_pid: int) -> float:
    """It ends before any timeout would eject the server that hangs."""
    with contextlib.ExitStack() as stack:
        bystander, *waiters = (stack.enter_context(_connect(server)) for _ in range(31))
        stack.enter_context(_hung(hung_pid))
        key = _key_that_is_served(server)
        for waiter in waiters:
            waiter.sendall(b"get %s\r\n" % b" ".join(KEYS))
        longest, end = 0.0, time.perf_counter() + 0.3
        while (start := time.perf_counter()) < end:
            bystander.sendall(b"get %s\r\n" % key)
            if not bystander.recv(100).startswith(b"VALUE"):
                raise SystemExit("perf/run: a bystander's get failed")
            longest = max(longest, time.perf_counter() - start)
    time.sleep(0.3)
    return 1000 * longest


def bystander(bench: Bench) -> Iterator[Row]:
    with contextlib.ExitStack() as stack:
        backends = stack.enter_context(three_backends(bench, None))
        ring = Ring(bench, stack)
        nodes = [ring.add() for _ in range(3)]
        setups: Sequence[tuple[Running, int]] = [
            (stack.enter_context(start_proxy(bench, backends, None)), backends[0].pid),
            (nodes[0], bench.ports(nodes[2])["cached"]["pid"]),
            (stack.enter_context(start_twemproxy(backends, None)), backends[0].pid)]
        for server, _ in setups:
            _store_keys(server)
        rounds = bench.take_turns(lambda i: _longest_wait_ms(*setups[i]), len(setups))
    for i, way in enumerate(["the proxy", "a ring"]):
        yield Row(f"a bystander of a server that hangs, through {way}; beside twemproxy",
                  "ms, the longest wait", [[figures[i], figures[-1]] for figures in rounds],
                  at_most(50), digits=1)
