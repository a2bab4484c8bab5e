"""Rings on this machine: their speed, and what clients see of a split and a leave."""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from . import clients, servers
from .bench import Bench
from .proxy import start_twemproxy, three_backends
from .rows import NONE, Row, at_least, at_most, ratio_at_least
from .servers import Cores, Running
from .speed import KEYS, PIPELINED, VALUE

BUSY_SECONDS = 600
SECONDS_TO_JOIN = 120


class Ring:
    def __init__(self, bench: Bench, stack: contextlib.ExitStack, *access: str) -> None:
        """`access` is --ring, and the other flags that both nodes and tools need."""
        self.bench, self.stack = bench, stack
        self.access = access or (
            "--ring", f"file:{stack.enter_context(tempfile.TemporaryDirectory())}/ring.json")

    def add(self, *flags: str, cores: Cores = None) -> Running:
        return self.stack.enter_context(self.start(*flags, cores=cores))

    @contextlib.contextmanager
    def start(self, *flags: str, cores: Cores = None) -> Iterator[Running]:
        """Returns the node once it is a member or a spare. `flags` override the ones here."""
        with self.bench.start_skerry(
                "-m", "1024", "-t", "1", *self.access, "--logfile", os.devnull,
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
            status["healthy"] or (len(status["nodes"]) < status["copies"] and not status["move"]))

    def wait_for_health(self, size: int) -> Any:
        while not (status := self.status())["healthy"] or len(status["nodes"]) != size:
            time.sleep(0.05)
        return status

    def kill(self, nodes: Sequence[Running]) -> None:
        """Kills all their processes. Their segments are removed when the ring ends."""
        for process in [process for node in nodes for process in node.processes()]:
            with contextlib.suppress(ProcessLookupError):  # Peers end with `skerry`.
                os.kill(int(process.name), signal.SIGKILL)
        for node in nodes:
            self.stack.callback(self._destroy_segment, node)

    def _destroy_segment(self, node: Running) -> None:
        subprocess.check_output([self.bench.bin / "xseg", "destroy", node.segment])

    def admin(self, *words: str) -> bytes:
        return subprocess.check_output([self.bench.bin / "skerry", "ring", *words, *self.access])

    def status(self) -> Any:
        return json.loads(self.admin("status", "--json"))

    def counter(self, node: Running, name: str) -> int:
        return int(self.bench.ports(node)["replicator"]["counters"][name])


@contextlib.contextmanager
def start_ring(bench: Bench, size: int, *flags: str, zones: str = "",
               cores: Cores = None) -> Iterator[tuple[Ring, list[Running]]]:
    """The nodes are put in the `zones`, which are named by one letter each, in turn."""
    with contextlib.ExitStack() as stack:
        ring = Ring(bench, stack)
        nodes = [ring.add(*flags, *(["--zone", zones[i % len(zones)]] if zones else []),
                          cores=cores) for i in range(size)]
        yield ring, nodes


def ring_speed(bench: Bench) -> Iterator[Row]:
    for copies, sets, target in (2, 10, 2), (3, 0, 4):
        with (start_ring(bench, 3, "--copies", str(copies)) as (_, nodes),
              three_backends(bench, None) as backends,
              start_twemproxy(backends, None) as twemproxy):
            bench.fill(running := [nodes[0], twemproxy], KEYS, VALUE)
            rounds = bench.take_turns(lambda i: bench.load(
                running[i], False, keys=KEYS, value=VALUE,
                **{**PIPELINED, "sets": sets})["keys_per_s"], 2)
        yield Row(f"three nodes, {copies} copies, pipelined, {sets}% sets; beside twemproxy over "
                  "three memcached", "keys/s", rounds, ratio_at_least(target))
    with (start_ring(bench, 1, cores=bench.server_core) as (_, nodes),
          bench.start_skerry("-m", "1024", "-t", "1", cores=bench.server_core) as plain):
        bench.fill(running := [nodes[0], plain], KEYS, VALUE)
        rounds = bench.take_turns(lambda i: bench.load(
            running[i], True, keys=KEYS, value=VALUE, **PIPELINED)["keys_per_s"], 2)
    yield Row("a ring of one, pipelined; beside no ring", "keys/s", rounds, ratio_at_least(0.9))


def _move_under_load(ring: Ring, nodes: list[Running], *order: str) -> tuple[float, float, float]:
    """Returns MB/s, the slowest batch's ms, and the misses. The load ends at the first error."""
    counts = [0] * len(nodes)

    def bytes_moved() -> int:
        for i, node in enumerate(nodes):
            with contextlib.suppress(KeyError, subprocess.CalledProcessError):  # It has left.
                counts[i] = ring.counter(node, "bytes_moved")
        return sum(counts)

    with ThreadPoolExecutor() as pool:
        load = pool.submit(clients.mcload, ring.bench.bin, nodes[0], None, seconds=8, keys=KEYS,
                           value=VALUE, **PIPELINED)
        time.sleep(0.5)
        before, began = bytes_moved(), time.perf_counter()
        ordering = pool.submit(ring.admin, *order)
        moved, ended = before, began
        while not ordering.done():
            if (now := bytes_moved()) > moved:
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
                rounds.append(_move_under_load(ring, nodes, verb, "2"))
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
