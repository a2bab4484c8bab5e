"""What clients on both sides see when a zone is cut off, with the leader of the ring's etcd."""

import contextlib
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence

from . import clients, servers
from .bench import Bench
from .network import Host, Network
from .ring import Ring
from .ring_faults import COUNTERS, fail_under_writes
from .rows import NONE, Row, under
from .speed import VALUE

KEYS = 100_000
# As docs/cluster.md advises, and etcd's default.
ELECTION_TIMEOUTS_MS = 500, 1000


def _run(stack: contextlib.ExitStack, command: Sequence[object]) -> None:
    process = stack.enter_context(subprocess.Popen(
        [str(word) for word in command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
    stack.callback(process.terminate)


def _start_etcd(stack: contextlib.ExitStack, hosts: Sequence[Host], election_ms: int) -> str:
    """Starts a member on each host, of which the last is the leader. Returns their addresses."""
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    peers = ",".join(f"{host.address}=http://{host.address}:2380" for host in hosts)
    for host in hosts:
        urls = [f"--{use}-urls=http://{host.address}:{port}" for use, port in (
            ("listen-client", 2379), ("advertise-client", 2379), ("listen-peer", 2380),
            ("initial-advertise-peer", 2380))]
        _run(stack, [*host.wrapper, "etcd", f"--name={host.address}", *urls,
                     f"--data-dir={folder}/{host.address}", f"--initial-cluster={peers}",
                     f"--heartbeat-interval={election_ms // 10}",
                     f"--election-timeout={election_ms}"])
    addresses = ",".join(f"{host.address}:2379" for host in hosts)
    etcdctl = ["etcdctl", f"--endpoints={addresses}", "--command-timeout=30s", "--dial-timeout=30s"]
    members = json.loads(subprocess.check_output([*etcdctl, "member", "list", "-w", "json"]))
    last, = (each["ID"] for each in members["members"] if hosts[-1].address in each["peerURLs"][0])
    subprocess.check_output([*etcdctl, "move-leader", f"{last:x}"])
    return addresses


def _counters_at(address: str, port: int) -> list[int]:
    with socket.create_connection((address, port)) as client, client.makefile("rb") as replies:
        client.sendall(b"".join(b"mg %s v\r\n" % key for key in COUNTERS))
        return [int(replies.readline()) for _ in COUNTERS if replies.readline().startswith(b"VA")]


def _cut_off_a_zone(bench: Bench, election_ms: int) -> tuple[float, int, int]:
    """Returns the ms until every key is served, the lost writes, and the stale reads."""
    with Network(3) as network, contextlib.ExitStack() as stack:
        etcd = _start_etcd(stack, network.hosts, election_ms)
        ring = Ring(bench, stack, "--ring", f"etcd://{etcd}/perf", "--insecure")
        entry, *_ = [ring.add("-m", "128", "--zone", zone, "--ring-listen",
                              f"{network.address}:{servers.free_port()}") for zone in "abab"]
        far, ports = network.hosts[-1], [servers.free_port() for _ in range(2)]
        for port in ports:
            _run(stack, [*far.wrapper, bench.bin / "skerry", "-u", "root", "-m", 128, "-t", 1,
                         "--name", f"perf-{os.getpid()}-{port}", "-l", f"{far.address}:{port}",
                         "--ring-listen", f"{far.address}:{servers.free_port()}", "--zone", "c",
                         *ring.access])
        ring.wait_for_health(6)
        bench.fill([entry], KEYS, VALUE)
        with contextlib.ExitStack() as cut:
            ms, lost = fail_under_writes(entry, lambda: cut.enter_context(far.cut_off(*ports)))
            # Every counter has been raised since the cut, so any value on the far side is old.
            stale = sum(len(_counters_at(far.address, port)) for port in ports)
            lost += KEYS - clients.count_held(entry, KEYS)
        time.sleep(1)  # So that the far nodes can leave.
    return ms, lost, stale


def ring_partition(bench: Bench) -> Iterator[Row]:
    faults = []
    for election_ms in ELECTION_TIMEOUTS_MS:
        results = [_cut_off_a_zone(bench, election_ms) for _ in range(bench.rounds)]
        faults += [lost + stale for _, lost, stale in results]
        yield Row("from cutting off one zone of three to every key being served; etcd's leader is "
                  f"in it, with an election timeout of {election_ms:,} ms", "ms, the worst round",
                  [[max(ms for ms, _, _ in results)]], under(2000))
    yield Row("after those cuts", "writes lost, and stale reads", [[sum(faults)]], NONE)
