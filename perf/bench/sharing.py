"""What the headline loads pay for pending prefixes and for accounts."""

import contextlib
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from . import clients
from .bench import Bench
from .rows import Row, ratio_at_least
from .servers import Running
from .speed import BATCHES, KEYS, VALUE

FLAGS = "-m", "1024", "-t", "1"
PREFIXES = 1000
ACCOUNTS = 100


@contextlib.contextmanager
def _pending_prefixes(server: Running) -> Iterator[None]:
    """Flushes prefixes of four lengths, which no key has, and again whenever a sweep has ended."""
    commands = b"".join(b"flush_prefix user:%d:\r\n" % (10 ** (i % 4 + 3) + i)
                        for i in range(PREFIXES))
    has_ended = threading.Event()

    def flush() -> None:
        with socket.create_connection(("127.0.0.1", server.port)) as client:
            client.sendall(commands)
            if client.makefile("rb").read(4 * PREFIXES) != b"OK\r\n" * PREFIXES:
                raise SystemExit("perf/run: a flush_prefix was refused")

    def keep_flushing() -> None:
        while not has_ended.wait(0.05):
            if int(clients.stats(server)["pending_prefixes"]) < PREFIXES:
                flush()

    flush()
    thread = threading.Thread(target=keep_flushing)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


def prefixes(bench: Bench) -> Iterator[Row]:
    with (bench.start_skerry(*FLAGS, cores=bench.server_core) as flushed,
          bench.start_skerry(*FLAGS, cores=bench.server_core) as plain):
        bench.fill([flushed, plain], KEYS, VALUE)
        for name, options in BATCHES.items():
            def measure(which: int) -> float:
                with _pending_prefixes(flushed) if which == 0 else contextlib.nullcontext():
                    figures = bench.load((flushed, plain)[which], True, keys=KEYS, value=VALUE,
                                         **options)
                while clients.stats(flushed)["pending_prefixes"] != "0":
                    time.sleep(0.05)  # Its sweep would slow the other server.
                return figures["keys_per_s"]

            yield Row(f"{name}, with {PREFIXES:,} pending prefixes; beside none", "keys/s",
                      bench.take_turns(measure, 2), ratio_at_least(0.85))


def accounts(bench: Bench) -> Iterator[Row]:
    """Each login has three prefixes, one of which covers the load's keys."""
    with tempfile.TemporaryDirectory() as folder:
        passwords, rights = Path(folder, "passwords"), Path(folder, "rights.toml")
        passwords.write_text("".join(f"user{i}:secret\n" for i in range(ACCOUNTS)))
        rights.write_text("".join(f'[users.user{i}]\nprefixes = ["{i}:", "aaaaaaaa", "z{i}:"]\n'
                                  for i in range(ACCOUNTS)))
        with (bench.start_skerry(*FLAGS, "-Y", str(passwords), "--rights", str(rights),
                                 cores=bench.server_core) as limited,
              bench.start_skerry(*FLAGS, cores=bench.server_core) as plain):
            both = (limited, ACCOUNTS), (plain, 0)
            for server, logins in both:
                clients.mcload(bench.bin, server, None, fill=1, seconds=0, keys=KEYS, value=VALUE,
                               logins=logins)
            for name, options in BATCHES.items():
                rounds = bench.take_turns(lambda i: bench.load(
                    both[i][0], True, logins=both[i][1], keys=KEYS, value=VALUE,
                    **options)["keys_per_s"], 2)
                yield Row(f"{name}, with {ACCOUNTS} accounts; beside no login", "keys/s", rounds,
                          ratio_at_least(0.85))
