"""Lua objects: the speed of calls, and what ordinary keys pay for them."""

import contextlib
import itertools
import os
import select
import signal
import socket
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from . import clients, servers
from .bench import Bench
from .rows import Row, Target, at_most, ratio_at_least, ratio_at_most
from .servers import Running
from .speed import KEYS, PIPELINED, VALUE

FLAGS = "-m", "1024", "-t", "1"
MEMBERS = 10_000

SLOW = """
local function search(size) ("a"):rep(size):find(".-.-.-b") end
hook("hooked:", function() search(9999) end)
local methods = {
  loop = function() while true do end end,
  pattern = function() search(9999) end,
  brief = function() search(30) end,
  sort = function()
    local list = {}
    for i = 1, 300000 do list[i] = i * 7919 % 300007 end
    table.sort(list)
  end,
  text = function()
    local list = {}
    for i = 1, 500000 do list[i] = i / 7 end
    local _ = #table.concat(list) + #("%q"):format(("\\0"):rep(1000):rep(2000))
    _ = select("#", table.unpack(table.move(list, 1, #list, 2), 1, 100000))
  end,
  compare = function()
    local a, b = ("\\0"):rep(1000):rep(1000), ("\\0"):rep(1000):rep(1000)
    for _ = 1, 20 do local _ = a < b end
  end,
  garbage = function()
    for _ = 1, 3 do
      local list = {}
      for i = 1, 200000 do list[i] = {} end
    end
  end,
  object = function(self) for i = 1, 60000 do self[i] = true end end,
}
for name, method in pairs(methods) do methods[name] = creates(method) end
return methods
"""
# For each row: the key that the other connections get, how many of them there are, and how many
# gets each has under way.
SLOW_LOADS = {
    "no Lua": ("plain", 0, 0),
    "an endless loop": ("slow:loop", 1, 1),
    "a bad pattern": ("slow:pattern", 1, 1),
    "`table.sort`": ("slow:sort", 1, 1),
    "`concat`, `format`, `move` and `unpack`": ("slow:text", 1, 1),
    "comparisons of 1 MB": ("slow:compare", 1, 1),
    "garbage collection": ("slow:garbage", 1, 1),
    "an object of 60,000 new fields": ("slow:object", 1, 1),
    "a slow hook": ("hooked", 1, 1),
    "8 connections with 256 slow calls each": ("slow:brief", 8, 256),
    "800 connections with a slow call each": ("slow:brief", 800, 1),
}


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


def _worst_delay_ms(bench: Bench, server: Running, meanwhile: Callable[[], None]) -> float:
    """The worst delay of a get that is sent about every millisecond."""
    worst, end = 0.0, time.perf_counter() + bench.seconds
    with clients.prober(server, bench.load_core) as probe:
        while time.perf_counter() < end:
            meanwhile()
            start = time.perf_counter()
            probe()
            worst = max(worst, time.perf_counter() - start)
            time.sleep(0.001)
    return 1e3 * worst


@contextlib.contextmanager
def _scripted(bench: Bench) -> Iterator[tuple[Running, Path]]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "slow.lua").write_text(SLOW)
        with bench.start_skerry(*FLAGS, "--lua-dir", folder, cores=bench.server_core) as server:
            yield server, Path(folder)


def _delay_by_calls(bench: Bench, key: str, connections: int, depth: int) -> float:
    with _scripted(bench) as (server, _), contextlib.ExitStack() as stack:
        ready = stack.enter_context(select.epoll())
        others = {}
        for number in range(connections):
            other = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            others[other.fileno()] = other, f"mg {key}:{number}\r\n".encode()
            ready.register(other, select.EPOLLIN)
        unsent = list(others.values())

        def keep_calling() -> None:
            for _ in range(min(len(unsent), 16)):  # Or the get would wait for hundreds of reads.
                other, command = unsent.pop()
                other.sendall(command * depth)
            for descriptor, _ in ready.poll(0):
                other, command = others[descriptor]
                other.sendall(command * other.recv(1 << 16).count(b"\n"))

        delay = _worst_delay_ms(bench, server, keep_calling)
    return delay


def _delay_by_reloads(bench: Bench) -> float:
    with _scripted(bench) as (server, folder):
        turns = itertools.count()

        def reload() -> None:
            if (turn := next(turns)) % 300 == 0:
                (folder / "heavy.lua").write_text(
                    f"local kept = {{{turn}}} for i = 1, 200000 do kept[i] = {{}} end\n"
                    "return {size = reads_others(function() return #kept end)}")
                os.kill(server.pid, signal.SIGHUP)

        return _worst_delay_ms(bench, server, reload)


def lua_delay(bench: Bench) -> Iterator[Row]:
    target = at_most(10)
    for name, load in SLOW_LOADS.items():
        rounds = [[_delay_by_calls(bench, *load)] for _ in range(bench.rounds)]
        yield Row(f"an ordinary get during {name}", "worst ms", rounds,
                  target if load[1] else None, digits=1)
    rounds = [[_delay_by_reloads(bench)] for _ in range(bench.rounds)]
    yield Row("an ordinary get during reloads of a large script", "worst ms", rounds, target,
              digits=1)
