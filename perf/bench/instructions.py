"""Counts the user-mode instructions of a frontend and a cached, which no other load can disturb."""

import contextlib
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from .bench import Bench
from .rows import Row, ratio_at_most
from .servers import free_port, launch
from .speed import VALUE

# Takes the segment's name, and lasts while the requests are sent.
Beside = Callable[[str], contextlib.AbstractContextManager[object]]
KEYS = [b"%016d" % key for key in range(32)]
SETS = [(b"set %s 0 0 %d\r\n%s\r\n" % (key, VALUE, b"v" * VALUE), b"STORED\r\n") for key in KEYS]
GETS = [(b"get %s\r\n" % key, b"VALUE %s 0 %d\r\n%s\r\nEND\r\n" % (key, VALUE, b"v" * VALUE))
        for key in KEYS]
BATCHES = 1000


def _send(port: int, batch: list[tuple[bytes, bytes]], batches: int) -> None:
    """The connections take turns, so that every thread has one."""
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                   for _ in range(16)]
        for number, each in enumerate([SETS, *[batch] * batches]):
            commands, replies = map(b"".join, zip(*each))
            client = clients[number % len(clients)]
            client.sendall(commands)
            if client.recv(len(replies), socket.MSG_WAITALL) != replies:
                raise SystemExit("perf/run: a wrong reply came back")


def _count(folder: Path, threads: int, beside: Beside, send: Callable[[int], None]) -> int:
    port = free_port()
    segment = f"perf-{os.getpid()}-{port}"
    with tempfile.TemporaryDirectory() as counts:
        def counted(kind: str, *flags: str) -> list[str]:
            return ["valgrind", "--tool=cachegrind", "--cache-sim=no", f"--log-file={os.devnull}",
                    f"--cachegrind-out-file={counts}/{kind}", str(folder / f"skerry-{kind}"),
                    "--segment", segment, "-t", str(threads), *flags]

        with contextlib.ExitStack() as stack:
            subprocess.check_call([folder / "xseg", "create", segment], stdout=subprocess.DEVNULL)
            stack.callback(subprocess.check_call, [folder / "xseg", "destroy", segment])
            cached = stack.enter_context(subprocess.Popen(counted("cached")))
            stack.callback(cached.terminate)
            while b"serving" not in subprocess.check_output([folder / "xseg", "report", segment]):
                if cached.poll() is not None:
                    raise SystemExit("perf/run: skerry-cached did not start under valgrind")
                time.sleep(0.05)
            stack.enter_context(
                launch(counted("frontend", "--next", "cached", "-p", str(port)), port, None))
            stack.enter_context(beside(segment))
            send(port)
        return sum(int(path.read_text().split()[-1]) for path in Path(counts).iterdir())


def per_command(folder: Path, batch: list[tuple[bytes, bytes]], threads: int = 1,
                beside: Beside = contextlib.nullcontext) -> float:
    """Starting and stopping cost the same in both runs."""
    few, many = (_count(folder, threads, beside, lambda port: _send(port, batch, batches))
                 for batches in (BATCHES, 5 * BATCHES))
    return (many - few) / (4 * BATCHES * len(batch))


def instructions(bench: Bench) -> Iterator[Row]:
    @contextlib.contextmanager
    def idle_clients(segment: str) -> Iterator[None]:
        """Each has a lane to cached, which it has used."""
        command = [bench.bin / "xseg-bench", "--segment", segment, "--op", "ping",
                   "--threads", "60", "--seconds", "1000"]
        with subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL) as clients:
            try:
                time.sleep(1)
                clients.send_signal(signal.SIGSTOP)
                yield
            finally:
                clients.kill()

    for name, batch in ("get", GETS), ("set", SETS), ("lone set", SETS[:1]):
        one = per_command(bench.bin, batch)
        yield Row(f"a {name} at `-t 16`, beside `-t 1`", "instructions",
                  [[per_command(bench.bin, batch, 16), one]], ratio_at_most(1.15))
    yield Row("a lone set with 60 idle local clients, beside none", "instructions",
              [[per_command(bench.bin, SETS[:1], 1, idle_clients), one]], ratio_at_most(1.15))
