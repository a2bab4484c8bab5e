"""The proxy in front of three memcached servers, compared with twemproxy and with one server."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence

from . import servers
from .bench import Bench
from .rows import Row, ratio_at_most
from .servers import Cores, Running
from .speed import KEYS, PIPELINED, VALUE


def start_memcached(bench: Bench, cores: Cores) -> contextlib.AbstractContextManager[Running]:
    return servers.start(bench.servers[1], ["-m", "1024", "-t", "1"], cores)


@contextlib.contextmanager
def three_backends(bench: Bench, cores: Cores) -> Iterator[list[Running]]:
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(start_memcached(bench, cores)) for _ in range(3)]


def start_proxy(bench: Bench, backends: Sequence[Running], cores: Cores,
                *flags: str) -> contextlib.AbstractContextManager[Running]:
    listed = ",".join(f"127.0.0.1:{backend.port}" for backend in backends)
    return bench.start_skerry("--backends", listed, "-t", "1", *flags, cores=cores)


@contextlib.contextmanager
def start_twemproxy(backends: Sequence[Running], cores: Cores) -> Iterator[Running]:
    port = servers.free_port()
    listed = "".join(f"    - 127.0.0.1:{backend.port}:1\n" for backend in backends)
    with tempfile.NamedTemporaryFile("w", suffix=".yml") as config:
        config.write(f"pool:\n  listen: 127.0.0.1:{port}\n  preconnect: true\n  servers:\n{listed}")
        config.flush()
        command = ["nutcracker", "-c", config.name, "-o", "/dev/null", "-a", "127.0.0.1",
                   "-s", str(servers.free_port())]
        with servers.launch(command, port, cores) as pid:
            yield Running(port, pid, "")


def proxy_cpu(bench: Bench) -> Iterator[Row]:
    """Each proxy has a core, and the servers share the other with the load."""
    loads = [("pipelined", PIPELINED, 0.5),
             ("multiget", {"conns": 8, "multi": 32, "sets": 0}, 0.5),
             ("one request at a time", {"conns": 64}, 1)]
    with (three_backends(bench, bench.load_core) as backends,
          start_proxy(bench, backends, bench.server_core, "--hash", "ketama") as skerry,
          start_twemproxy(backends, bench.server_core) as twemproxy):
        proxies = [skerry, twemproxy]
        bench.fill([twemproxy], KEYS, VALUE)

        def cost(proxy: Running, options: dict[str, int]) -> float:
            before = proxy.cpu_seconds()
            load = bench.load(proxy, True, keys=KEYS, value=VALUE, **options)
            if load["misses"]:
                raise SystemExit("perf/run: a key that twemproxy had stored was missed")
            return (proxy.cpu_seconds() - before) / load["keys_per_s"] / bench.seconds * 1e6

        for name, options, most in loads:
            rounds = bench.take_turns(lambda i: cost(proxies[i], options), len(proxies))
            yield Row(f"proxy, {name}; beside twemproxy", "CPU µs for each key", rounds,
                      ratio_at_most(most), digits=2)


def proxy_clients(bench: Bench) -> Iterator[Row]:
    """Each client waits for its reply. No process is pinned."""
    keys = KEYS // 10
    for replicas in (1, 2, 3):
        with (three_backends(bench, None) as backends,
              start_proxy(bench, backends, None, "--replicas", str(replicas)) as skerry,
              start_memcached(bench, None) as alone):
            bench.fill(running := [skerry, alone], keys, VALUE)
            for clients in (4, 16, 64, 192):
                latencies: list[list[float]] = [[], []]

                def speed(i: int) -> float:
                    load = bench.load(running[i], False, keys=keys, value=VALUE, sets=1,
                                      conns=clients)
                    latencies[i].append(load["p50_us"])
                    return load["keys_per_s"]

                name = f"proxy, R={replicas}, {clients} clients; beside one server"
                yield Row(name, "keys/s", bench.take_turns(speed, len(running)))
                yield Row(name, "median µs", list(zip(*latencies)))
