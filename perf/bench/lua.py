"""Lua objects: the speed of calls, and what ordinary keys pay for them."""

import itertools
import socket
import statistics
import time
from collections.abc import Callable, Iterator

from . import clients, servers
from .bench import Bench
from .rows import Row, Target, ratio_at_least, ratio_at_most
from .servers import Running
from .speed import KEYS, PIPELINED, VALUE

FLAGS = "-m", "1024", "-t", "1"
MEMBERS = 10_000


def _callload(bench: Bench, server: Running, *load: object) -> float:
    command = [bench.bin / "callload", server.port, bench.seconds, *load]
    return clients.figures_from(bench.load_core, command)["per_s"]


def lua_calls(bench: Bench) -> Iterator[Row]:
    with (bench.start_skerry(*FLAGS, "--lua", cores=bench.server_core) as skerry,
          servers.start(bench.servers[1], FLAGS, bench.server_core) as memcached):
        bench.fill([memcached], KEYS, VALUE)
        gets = {**PIPELINED, "sets": 0, "keys": KEYS, "value": VALUE}
        for name, quotas in ("one quota", 1), ("10,000 quotas", 10_000):
            rounds = bench.take_turns(
                lambda i: bench.load(memcached, True, **gets)["keys_per_s"] if i else
                _callload(bench, skerry, gets["conns"], gets["depth"], quotas, "calls"), 2)
            yield Row(f"`addandcheck` on {name}, pipelined; beside memcached's gets", "calls/s",
                      rounds, ratio_at_least(3))
        rounds = bench.take_turns(lambda i: _callload(
            bench, (skerry, memcached)[i], 16, 1, 1, ("calls", "cas")[i]), 2)
        yield Row("one quota, 16 connections; beside gets and cas on memcached", "calls/s", rounds,
                  ratio_at_least(10))


def _median_us(seconds: int, step: Callable[[], object],
               undo: Callable[[], object] = lambda: None) -> float:
    times, end = [], time.perf_counter() + seconds
    while (start := time.perf_counter()) < end:
        step()
        times.append(time.perf_counter() - start)
        undo()
    return 1e6 * statistics.median(times)


def lua_set(bench: Bench) -> Iterator[Row]:
    with (bench.start_skerry(*FLAGS, "--lua", cores=bench.server_core) as server,
          clients.on_core(bench.load_core),
          socket.create_connection(("127.0.0.1", server.port)) as client):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        reply = bytearray(2 << 20)

        def ask(command: bytes, ending: bytes) -> int:
            client.sendall(command)
            size = 0
            while not reply.endswith((b"\r\nEND\r\n", b"STORED\r\n"), 0, size):
                size += client.recv_into(memoryview(reply)[size:])
            if not reply.endswith(ending, 0, size):
                raise SystemExit(f"perf/run: {command[:60]!r} was answered {reply[:60]!r}")
            return size

        def call(method: bytes, member: int, answer: bytes) -> None:
            ask(b"get set:%s:s:member-%05d\r\n" % (method, member), answer + b"\r\nEND\r\n")

        ask(b"get set:new:s\r\n", b"CREATED\r\nEND\r\n")
        for member in range(MEMBERS):
            call(b"put", 2 * member, b"SUCCESS")
        value = bytes(reply[:ask(b"get set$s\r\n", b"END\r\n")]).partition(b"\r\n")[2][:-7]
        store = b"set set$s 0 0 %d\r\n%s\r\n" % (len(value), value)
        draws = itertools.cycle(range(0, 2 * MEMBERS, 2 * 37))

        def get() -> None:
            ask(b"get set$s\r\n", b"END\r\n")

        def get_and_set() -> None:
            get()
            ask(store, b"STORED\r\n")

        rounds = bench.take_turns(lambda i: _median_us(
            bench.seconds, get if i else lambda: call(b"exist", next(draws), b"EXISTS")), 2)
        yield Row("`exist` in a set of 10,000; beside a get of its item", "median µs", rounds,
                  ratio_at_most(2))
        # Each put adds a member in the middle, which is taken out again off the clock.
        steps = [(lambda: call(b"put", MEMBERS + 1, b"SUCCESS"),
                  lambda: call(b"delete", MEMBERS + 1, b"SUCCESS")),
                 (get_and_set, lambda: None)]
        rounds = bench.take_turns(lambda i: _median_us(bench.seconds, *steps[i]), 2)
        yield Row("`put` in that set; beside a get and a set of its item", "median µs", rounds,
                  ratio_at_most(2))


def lua_ordinary(bench: Bench) -> Iterator[Row]:
    with (bench.start_skerry(*FLAGS, "--lua", cores=bench.server_core) as scripted,
          bench.start_skerry(*FLAGS, cores=bench.server_core) as plain):
        bench.fill(running := [scripted, plain], KEYS, VALUE)
        rounds = bench.take_turns(lambda i: bench.load(
            running[i], True, keys=KEYS, value=VALUE, **PIPELINED)["keys_per_s"], 2)
    yield Row("ordinary keys with `--lua`, pipelined; beside without", "keys/s", rounds,
              Target("> 0.75×", lambda _, ratio: ratio > 0.75))
