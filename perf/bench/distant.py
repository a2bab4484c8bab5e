"""One connection's steady gets through the proxy and a ring, when the servers are far away."""

import contextlib
import os
import signal
from collections.abc import Iterator, Sequence
from dataclasses import replace

from . import servers
from .bench import Bench
from .proxy import start_proxy, start_twemproxy, three_backends
from .ring import Ring
from .rows import Row, ratio_at_most
from .speed import VALUE

ROUND_TRIP_US = 2000
PACE_US = 200
KEYS = 100_000
# So many keys were never stored that no get hits.
LOADS = [("hits", KEYS, "misses"), ("misses", 1 << 60, "hits")]


@contextlib.contextmanager
def start_relay(bench: Bench, targets: Sequence[int]) -> Iterator[tuple[int, list[int]]]:
    """Returns the relay's pid, and a port for each target. SIGUSR1 turns the delay on."""
    ports = [servers.free_port() for _ in targets]
    pairs = [str(port) for pair in zip(ports, targets) for port in pair]
    command = [str(bench.bin / "delayrelay"), str(ROUND_TRIP_US // 2), *pairs]
    with servers.launch(command, ports[-1], None) as pid:
        yield pid, ports


def distant_servers(bench: Bench) -> Iterator[Row]:
    """No process is pinned. The delay begins once all are connected, as when a route changes."""
    with contextlib.ExitStack() as stack:
        backends = stack.enter_context(three_backends(bench, None))
        links = [servers.free_port() for _ in range(3)]
        relay, ports = stack.enter_context(
            start_relay(bench, [*links, *(backend.port for backend in backends)]))
        distant = [replace(backend, port=port) for backend, port in zip(backends, ports[3:])]
        ring = Ring(bench, stack)
        nodes = [ring.add("--ring-listen", f"127.0.0.1:{link}", "--advertise", f"127.0.0.1:{port}")
                 for link, port in zip(links, ports)]
        running = [stack.enter_context(start_proxy(bench, distant, None, "--hash", "ketama")),
                   nodes[0], stack.enter_context(start_twemproxy(distant, None))]
        bench.fill(running, KEYS, VALUE)
        os.kill(relay, signal.SIGUSR1)

        for name, keys, unwanted in LOADS:
            def median(i: int) -> float:
                load = bench.load(running[i], False, conns=1, pace=PACE_US, keys=keys, value=VALUE)
                if load[unwanted]:
                    raise SystemExit(f"perf/run: the load of {name} had {unwanted}")
                return load["p50_us"]

            rounds = bench.take_turns(median, len(running))
            for i, way in enumerate(["the proxy", "a ring"]):
                yield Row(f"{name} through {way}, servers 2 ms away; beside twemproxy", "median µs",
                          [[figures[i], figures[-1]] for figures in rounds], ratio_at_most(1.2))
