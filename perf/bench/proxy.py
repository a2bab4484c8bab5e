"""The proxy before three memcached servers, compared with other proxies and with one server."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence

from . import servers
from .bench import Bench
from .rows import Row, ratio_at_most
from .servers import Cores, Running, Server
from .speed import KEYS, PIPELINED, VALUE


def start_memcached(bench: Bench, cores: Cores) -> contextlib.AbstractContextManager[Running]:
    return servers.start(bench.servers[1], ["-m", "1024", "-t", "1"], cores)


@contextlib.contextmanager
def three_backends(bench: Bench, cores: Cores) -> Iterator[list[Running]]:
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(start_memcached(bench, cores)) for _ in range(3)]


def start_proxy(bench: Bench, backends: Sequence[Running], cores: Cores, *flags: str,
                skerry: Server | None = None) -> contextlib.AbstractContextManager[Running]:
    listed = ",".join(f"127.0.0.1:{backend.port}" for backend in backends)
    return servers.start(skerry or bench.servers[0], ["--backends", listed, "-t", "1", *flags],
                         cores)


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


def has_proxy(memcached: Server) -> bool:
    return "proxy_config" in subprocess.check_output([memcached.path, "-h"], text=True)


@contextlib.contextmanager
def start_memcached_proxy(memcached: Server, backends: Sequence[Running],
                          cores: Cores) -> Iterator[Running]:
    """With its own library of routes, and the same single pool."""
    listed = ", ".join(f'"127.0.0.1:{backend.port}"' for backend in backends)
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as config:
        config.write(f"pools{{main = {{backends = {{{listed}}}}}}}\n"
                     'routes{default = route_direct{child = "main"}}\n')
        config.flush()
        os.chmod(config.name, 0o644)
        flags = ["-t", "1", "-o", f"proxy_config=routelib,proxy_arg={config.name}"]
        with servers.start(memcached, flags, cores) as running:
            yield running


# Each load, with its highest ratio to twemproxy.
LOADS: list[tuple[str, dict[str, int], float]] = [
    ("pipelined", PIPELINED, 0.5),
    ("multiget", {"conns": 8, "multi": 32, "sets": 0}, 0.75),
    ("one request at a time", {"conns": 64}, 1),
    ("2,000 requests/s", {"conns": 64, "rate": 2_000}, 1),
    ("20,000 requests/s", {"conns": 64, "rate": 20_000}, 1)]


def cpu_rounds(bench: Bench, proxies: Sequence[Running],
               options: dict[str, int]) -> list[list[float]]:
    """CPU µs for each key. Each proxy has a core, and the servers share the other with the load."""
    def cost(proxy: Running) -> float:
        before = proxy.cpu_seconds()
        load = bench.load(proxy, True, keys=KEYS, value=VALUE, **options)
        if load["misses"]:
            raise SystemExit("perf/run: a key that was stored through a proxy was missed")
        return (proxy.cpu_seconds() - before) / load["keys_per_s"] / bench.seconds * 1e6

    return bench.take_turns(lambda i: cost(proxies[i]), len(proxies))


def proxy_cpu(bench: Bench) -> Iterator[Row]:
    """A memcached of --memcached is measured too, if it was built with its proxy."""
    with contextlib.ExitStack() as stack:
        backends = stack.enter_context(three_backends(bench, bench.load_core))
        skerry = stack.enter_context(
            start_proxy(bench, backends, bench.server_core, "--hash", "ketama"))
        others = {"twemproxy": stack.enter_context(start_twemproxy(backends, bench.server_core))}
        for server in bench.servers:
            if not server.is_skerry and has_proxy(server):
                own = stack.enter_context(three_backends(bench, bench.load_core))
                others[f"the proxy of {server.label()}"] = stack.enter_context(
                    start_memcached_proxy(server, own, bench.server_core))
        bench.fill(list(others.values()), KEYS, VALUE)
        for name, options, most in LOADS:
            rounds = cpu_rounds(bench, [skerry, *others.values()], options)
            for i, other in enumerate(others, 1):
                yield Row(f"proxy, {name}; beside {other}", "CPU µs for each key",
                          [[figures[0], figures[i]] for figures in rounds],
                          ratio_at_most(most) if i == 1 else None, digits=2)


def proxy_replicas(bench: Bench) -> Iterator[Row]:
    """What two replicas cost, beside one, and beside two in each build of --skerry."""
    setups = {"": (bench.servers[0], "2"), "one replica": (bench.servers[0], "1"),
              **{each.label(): (each, "2") for each in bench.servers[1:] if each.is_skerry}}
    loads = [("pipelined, 10% sets", PIPELINED),
             ("pipelined, sets only", {**PIPELINED, "sets": 100}),
             ("one request at a time", {"conns": 64})]
    with contextlib.ExitStack() as stack:
        proxies = [stack.enter_context(start_proxy(
            bench, stack.enter_context(three_backends(bench, bench.load_core)), bench.server_core,
            "--replicas", replicas, skerry=skerry)) for skerry, replicas in setups.values()]
        bench.fill(proxies, KEYS, VALUE)
        tables = [(name, "CPU µs for each key", cpu_rounds(bench, proxies, options))
                  for name, options in loads]
        tables.append(("one set at a time", "median µs", bench.take_turns(
            lambda i: bench.load(proxies[i], True, keys=KEYS, value=VALUE, conns=1,
                                 sets=100)["p50_us"], len(proxies))))
        for name, unit, rounds in tables:
            for i, other in list(enumerate(setups))[1:]:
                yield Row(f"proxy, two replicas, {name}; beside {other}", unit,
                          [[figures[0], figures[i]] for figures in rounds], digits=2)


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
