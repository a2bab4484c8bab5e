"""Rings on this machine: their speed, and what clients see of a death, a split and a leave."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from . import clients, servers
from .bench import Bench
from .proxy import start_twemproxy, three_backends
from .rows import NONE, Row, at_least, at_most, ratio_at_least, under
from .servers import Cores, Running
from .speed import KEYS, PIPELINED, VALUE

BUSY_SECONDS = 600
SECONDS_TO_JOIN = 120


class Ring:
    def __init__(self, bench: Bench, stack: contextlib.ExitStack) -> None:
        self.bench, self.stack = bench, stack
        self.place = f"file:{stack.enter_context(tempfile.TemporaryDirectory())}/ring.json"

    def add(self, *flags: str, cores: Cores = None) -> Running:
        return self.stack.enter_context(self.start(*flags, cores=cores))

    @contextlib.contextmanager
    def start(self, *flags: str, cores: Cores = None) -> Iterator[Running]:
        """Returns the node once it is a member or a spare. `flags` override the ones here."""
        with self.bench.start_skerry(
                "-m", "1024", "-t", "1", "--ring", self.place, "--logfile", os.devnull,
                "--ring-listen", f"127.0.0.1:{servers.free_port()}", *flags, cores=cores) as node:
            deadline = time.monotonic() + SECONDS_TO_JOIN
            while not self._has_settled_with(node):
                if time.monotonic() > deadline:
                    raise TimeoutError(f"a node did not join in {SECONDS_TO_JOIN} s")
                time.sleep(0.05)
            yield node

    def _has_settled_with(self, node: Running) -> bool:
        status = self.status()
        listed = [each["address"] for each in status["nodes"] + status["spares"]]
        return f"127.0.0.1:{node.port}" in listed and (
            status["healthy"] or len(status["nodes"]) == 1)

    def admin(self, *words: str) -> bytes:
        return subprocess.check_output([self.bench.bin / "skerry", "ring", *words,
                                        "--ring", self.place])

    def status(self) -> Any:
        return json.loads(self.admin("status", "--json"))

    def counter(self, node: Running, name: str) -> int:
        return int(self.bench.ports(node)["replicator"]["counters"][name])


@contextlib.contextmanager
def start_ring(bench: Bench, size: int,
               cores: Cores = None) -> Iterator[tuple[Ring, list[Running]]]:
    with contextlib.ExitStack() as stack:
        ring = Ring(bench, stack)
        nodes = [ring.add(cores=cores) for _ in range(size)]
        yield ring, nodes


def ring_speed(bench: Bench) -> Iterator[Row]:
    with (start_ring(bench, 3) as (_, nodes), three_backends(bench, None) as backends,
          start_twemproxy(backends, None) as twemproxy):
        bench.fill(running := [nodes[0], twemproxy], KEYS, VALUE)
        rounds = bench.take_turns(lambda i: bench.load(
            running[i], False, keys=KEYS, value=VALUE, **PIPELINED)["keys_per_s"], 2)
    yield Row("three nodes, pipelined; beside twemproxy over three memcached", "keys/s", rounds,
              ratio_at_least(2))
    with (start_ring(bench, 1, bench.server_core) as (_, nodes),
          bench.start_skerry("-m", "1024", "-t", "1", cores=bench.server_core) as plain):
        bench.fill(running := [nodes[0], plain], KEYS, VALUE)
        rounds = bench.take_turns(lambda i: bench.load(
            running[i], True, keys=KEYS, value=VALUE, **PIPELINED)["keys_per_s"], 2)
    yield Row("a ring of one, pipelined; beside no ring", "keys/s", rounds, ratio_at_least(0.75))


def _raise_counters(entry: Running, victim: Running) -> tuple[float, int]:
    """Increments counters and kills the victim. Returns the ms of outage, and the lost writes."""
    keys = [b"counter%d" % number for number in range(64)]
    acknowledged = dict.fromkeys(keys, 0)
    lost = 0
    with socket.create_connection(("127.0.0.1", entry.port)) as client:
        replies = client.makefile("rb")

        def raise_all() -> bool:
            nonlocal lost
            client.sendall(b"".join(b"incr %s 1\r\n" % key for key in keys))
            lines = [replies.readline() for _ in keys]
            for key, line in zip(keys, lines):
                if not line.startswith(b"SERVER_ERROR"):
                    value = int(line) if line[:1].isdigit() else 0
                    lost += max(0, acknowledged[key] + 1 - value)
                    acknowledged[key] = value
            return all(line[:1].isdigit() for line in lines)

        client.sendall(b"".join(b"set %s 0 0 1 noreply\r\n0\r\n" % key for key in keys))
        for _ in range(500):
            raise_all()
        processes, killed_at = victim.processes(), time.perf_counter()
        for process in processes:
            os.kill(int(process.name), signal.SIGKILL)
        while not raise_all() and not lost:
            pass
        return 1000 * (time.perf_counter() - killed_at), lost


def ring_failover(bench: Bench) -> Iterator[Row]:
    results = []
    for _ in range(bench.rounds):
        with start_ring(bench, 3) as (_, nodes):
            bench.fill(nodes[:1], KEYS, VALUE)
            ms, lost = _raise_counters(nodes[0], nodes[1])
            results.append((ms, lost + KEYS - clients.count_held(nodes[0], KEYS)))
        subprocess.check_output([bench.bin / "xseg", "destroy", nodes[1].segment])
    yield Row("from killing a master to its keys being served", "ms, the worst round",
              [[max(ms for ms, _ in results)]], under(2000))
    yield Row("after those kills", "writes lost", [[sum(lost for _, lost in results)]], NONE)


def _move_under_load(ring: Ring, nodes: list[Running], mover: Running,
                     *order: str) -> tuple[float, float, float]:
    """Returns MB/s, the slowest batch's ms, and the misses. The load ends at the first error."""
    with ThreadPoolExecutor() as pool:
        load = pool.submit(clients.mcload, ring.bench.bin, nodes[0], None, seconds=8, keys=KEYS,
                           value=VALUE, **PIPELINED)
        time.sleep(0.5)
        before, began = ring.counter(mover, "bytes_moved"), time.perf_counter()
        ordering = pool.submit(ring.admin, *order)
        moved, ended = before, began
        while not ordering.done():
            with contextlib.suppress(KeyError, subprocess.CalledProcessError):  # It has left.
                if (now := ring.counter(mover, "bytes_moved")) > moved:
                    moved, ended = now, time.perf_counter()
            time.sleep(0.05)
        ordering.result()
        if load.done():
            raise SystemExit(f"perf/run: the {order[0]} outlasted its load")
        figures = load.result()
    return (moved - before) / 1e6 / (ended - began), figures["max_us"] / 1000, figures["misses"]


def ring_moves(bench: Bench) -> Iterator[Row]:
    results: dict[str, list[tuple[float, float, float]]] = {"split": [], "leave": []}
    for _ in range(bench.rounds):
        with start_ring(bench, 2) as (ring, nodes):
            nodes.append(ring.add("--spare"))
            bench.fill(nodes[:1], KEYS, VALUE)
            for verb, rounds in results.items():
                rounds.append(_move_under_load(ring, nodes, nodes[1], verb, "2"))
    for verb, rounds in results.items():
        speeds, waits, misses = zip(*rounds)
        yield Row(f"a {verb} under load", "MB/s moved", [[speed] for speed in speeds],
                  at_least(100))
        yield Row(f"a {verb} under load", "ms, the slowest request of all rounds", [[max(waits)]],
                  at_most(250))
        yield Row(f"a {verb} under load", "misses and errors", [[sum(misses)]], NONE)


def ring_busy(bench: Bench) -> Iterator[Row]:
    with start_ring(bench, 3) as (ring, nodes), ThreadPoolExecutor() as pool:
        bench.fill(nodes[:1], KEYS, VALUE)
        version = ring.status()["version"]
        loads = list(pool.map(lambda node: clients.mcload(
            bench.bin, node, None, seconds=BUSY_SECONDS, keys=KEYS, value=VALUE, **PIPELINED),
            nodes))
        changes = ring.status()["version"] - version
    name = "ten minutes of load on each of three nodes"
    yield Row(name, "keys/s", [[sum(load["keys_per_s"] for load in loads)]])
    yield Row(name, "changes of the ring", [[changes]], NONE)
