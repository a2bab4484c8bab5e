"""Rings of real nodes, on a file or a real etcd, and a check of what clients see across nodes."""

import bisect
import collections
import contextlib
import json
import os
import re
import signal
import subprocess
import threading
import time

import pytest

from harness import (MAX_WAIT, Client, Process, Skerry, free_port, is_running, seeded_random,
                     stopped, store_command, wait_until)
from links import xxh3
from traffic import UNAVAILABLE, UNKNOWN

# Seconds. Only tests that wait for a takeover use the short lease, so a stall upsets no other test.
SHORT_LEASE, LONG_LEASE = 3, 60


def variants(name, first, *others):
    """Parametrizes a test. Under a sanitizer it runs only with the first value."""
    return pytest.mark.parametrize(
        name, [first, *(pytest.param(each, marks=pytest.mark.unsanitized) for each in others)])


class Etcd(Process):
    def __init__(self, folder, host="127.0.0.1", pki=None, flags=()):
        self.folder = folder
        self.address = f"{host}:{free_port()}"
        url = f"{'https' if pki else 'http'}://{self.address}"
        peers = f"http://127.0.0.1:{free_port()}"
        self.command = ["etcd", f"--data-dir={folder}", f"--listen-client-urls={url}",
                        f"--advertise-client-urls={url}", f"--listen-peer-urls={peers}",
                        f"--initial-advertise-peer-urls={peers}",
                        f"--initial-cluster=default={peers}", "--heartbeat-interval=20",
                        "--election-timeout=100", "--bcrypt-cost=4", *flags]
        self.client = ["etcdctl", f"--endpoints={url}", "--dial-timeout=60s",
                       "--command-timeout=60s"]
        if pki:
            self.command += [f"--cert-file={pki.folder}/server.pem",
                             f"--key-file={pki.folder}/server.key"]
            self.client += [f"--cacert={pki.folder}/authority.pem"]
        self.start()

    def start(self):
        super().__init__(self.command)
        wait_until(lambda: "client requests on" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def etcdctl(self, *arguments):
        subprocess.run([*self.client, *arguments], check=True, capture_output=True)

    def enable_auth(self):
        """Turns on authentication, with the user root and the password s3cret."""
        self.etcdctl("user", "add", "root:s3cret")
        self.etcdctl("user", "grant-role", "root", "root")
        self.etcdctl("auth", "enable")
        self.client.append("--user=root:s3cret")


class EtcdCluster(contextlib.ExitStack):
    """One etcd on each host of a Network, for a `with` block."""

    def __init__(self, folder, hosts):
        super().__init__()
        self.address = ",".join(f"{host.address}:2379" for host in hosts)
        peers = ",".join(f"{host.address}=http://{host.address}:2380" for host in hosts)
        members = [Process([
            *host.wrapper, "etcd", f"--name={host.address}", f"--data-dir={folder}/{host.address}",
            *(f"--{use}-urls=http://{host.address}:{port}" for use, port in (
                ("listen-client", 2379), ("advertise-client", 2379), ("listen-peer", 2380),
                ("initial-advertise-peer", 2380))),
            f"--initial-cluster={peers}", "--heartbeat-interval=50", "--election-timeout=500"])
            for host in hosts]
        for member in members:
            self.callback(member.kill)
        wait_until(lambda: all("client requests on" in member.log() for member in members))


class Node(Skerry):
    def __init__(self, ring, flags, host="127.0.0.1", ports=None, **options):
        self.host, self.flags, self.options = host, flags, options
        self.ports = port, ring_port = ports or (free_port(), free_port())
        self.address = f"{host}:{port}"
        threads = 1 + (len(ring.nodes) + 1) % 3  # So that most rings have nodes of each kind.
        super().__init__(ring.programs, ["-l", host, "--ring-listen", f"{host}:{ring_port}",
                                         "-t", threads, *ring.access, *ring.flags, *flags],
                         port, **options)

    def connect(self):
        return Client(self.port, self.host)

    def counter(self, name):
        return self.programs.report(self.name)["replicator"]["counters"][name]

    def crash(self):
        """Kills the node as a power cut would: its segment is removed too."""
        pids = self.peers().values()
        self.kill()
        wait_until(lambda: not any(map(is_running, pids)))
        self.programs.xseg("destroy", "--force", self.name)

    @contextlib.contextmanager
    def paused(self, *ports):
        with contextlib.ExitStack() as stack:
            for port, pid in self.peers().items():
                if port in ports or not ports:
                    stack.enter_context(stopped(pid))
            yield


class Ring:
    """`access` is the flags that tools need too, and `flags` are for each node."""

    def __init__(self, programs, access, flags):
        self.programs, self.access, self.flags = programs, access, flags
        self.nodes = []

    def start(self, *flags, **options):
        self.nodes.append(Node(self, flags, **options))
        return self.nodes[-1]

    def add(self, *flags, **options):
        """Returns once the node is a member, or a spare."""
        node = self.start(*flags, **options)
        wait_until(lambda: self.has_settled_with(node))
        return node

    def grow(self, count):
        return [self.add() for _ in range(count)]

    def restart(self, node):
        return self.add(*node.flags, host=node.host, ports=node.ports, **node.options)

    def run(self, *arguments):
        return self.programs.run("skerry", "ring", *arguments, *self.access)

    def admin(self, *arguments):
        result = self.run(*arguments)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def status(self):
        result = self.programs.polling.run("skerry", "ring", "status", "--json", *self.access)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def has_settled_with(self, node):
        assert node.process.poll() is None, node.log()
        status = self.status()
        states = {each["address"]: each["state"] for each in status["nodes"]}
        if node.address not in states:
            return any(each["address"] == node.address for each in status["spares"])
        return set(states.values()) == {"serving"} and not status["move"] and (
            status["healthy"] or len(states) < status["copies"])

    def wait_for_health(self, size):
        return wait_until(lambda: (status := self.status())["healthy"] and not status["move"]
                          and len(status["nodes"]) == size and status)

    def layout(self):
        """Each node's address, by id. With `--cells 1` its range follows."""
        status = self.status()
        has_ranges = "--cells" in self.flags
        return {node["id"]: (node["address"], *(node["range"] or () if has_ranges else ()))
                for node in status["nodes"]}

    def holders(self):
        """Returns a function that gives the ids of a key's holders, with the master first."""
        stored = json.loads(self.admin("list"))
        starts = [int(cell[0].ljust(16, "0"), 16) for cell in stored["cells"]]
        return lambda key: [stored["members"][index]["id"] for index in stored["cells"][
            bisect.bisect(starts, xxh3(key, len(key), 0)) - 1][1]]

    def members(self):
        """Returns the member nodes by id."""
        latest = {node.address: node for node in self.nodes}
        return {name: latest[address] for name, (address, *_) in self.layout().items()}

    def keys_of(self, name, count=1, prefix=b"key"):
        """Returns keys whose master is the node with the id `name`."""
        holders = self.holders()
        keys = (b"%s%d" % (prefix, number) for number in range(1 << 20))
        own = (key for key in keys if holders(key)[0] == name)
        return [next(own) for _ in range(count)]

    def stop(self):
        """Stops all nodes at once. They must stop cleanly."""
        running = [node for node in self.nodes if node.process.returncode is None]
        for node in running:
            node.wait_until_kills_are_noticed()
        for node in running:
            node.process.terminate()
        for node in running:
            node.process.wait(MAX_WAIT)
        for node in running:
            node.stop()
        # Status 75 is no crash: the peer found /dev/shm full, and was started again.
        crash = r"skerry warning: .*(killed by signal (?!9)|exited(?! with status 75))"
        for node in self.nodes:
            assert not re.search(crash, node.log())


def crash_together(nodes):
    """None of them gets to act on the death of another."""
    for node in nodes:
        os.kill(node.peers()["replicator"], signal.SIGSTOP)
    for node in nodes:
        node.crash()


def fill(node, count=2000, size=100):
    """Stores items with flags and expiry, and returns what `contents` must show for them."""
    keys = [b"item%d" % number for number in range(count)]
    with node.connect() as client:
        client.send(b"".join(
            store_command(key, key.ljust(size, b"."), flags=number, exptime=number % 2 * 1_000_000)
            .replace(b"\r\n", b" noreply\r\n", 1) for number, key in enumerate(keys)))
        assert client.ask(b"mn\r\n") == b"MN"
    found = contents(node, keys)
    assert all(found.values())
    return found


def contents(node, keys):
    """Each key's flags, CAS, time to live in rough terms, and value; or None."""
    found, keys = {}, list(keys)
    with node.connect() as client:
        for start in range(0, len(keys), 500):
            client.send(b"".join(b"mg %s f c t v\r\n" % key for key in keys[start:start + 500]))
            for key in keys[start:start + 500]:
                word, *rest = line = client.line().split()
                assert word in (b"VA", b"EN"), line
                found[key] = None if word == b"EN" else (
                    *rest[1:3], round(int(rest[3][1:]), -4), client.replies.read(int(rest[0]) + 2))
    return found


class HistoryChecker:
    """A client at each node increments and reads the same counters, for a `with` block.

    Each key's history must be linearizable: no value is below one that anybody had seen before the
    request was sent, or above the number of increments sent, no increment's result comes twice, and
    nothing misses. Requests may fail, and connections close, only once `may_fail` is set.
    """

    KEYS = [b"shared%d" % number for number in range(32)]

    def __init__(self, nodes):
        with nodes[0].connect() as client:
            assert all(client.set(key, b"0") == b"STORED" for key in self.KEYS)
        self.lock = threading.Lock()
        self.seen, self.sent, self.results = collections.Counter(), collections.Counter(), set()
        self.rounds, self.faults = collections.Counter(), []
        self.may_fail = self.is_ending = False
        self.threads = [threading.Thread(target=self.run, args=[node], daemon=True)
                        for node in nodes]

    def __enter__(self):
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, failure, *_):
        self.is_ending = True
        for thread in self.threads:
            thread.join(0 if failure else MAX_WAIT)
        assert failure or not (self.faults or any(each.is_alive() for each in self.threads))

    def wait_for_service(self, *nodes):
        """Waits until each of these nodes has served every key with no failure."""
        for node, goal in [(node, self.rounds[node.address] + 2) for node in nodes]:
            wait_until(lambda: self.rounds[node.address] >= goal or self.faults)
        assert not self.faults

    def run(self, node):
        draws = seeded_random(node.address)
        while not self.is_ending and not self.faults:
            try:
                with node.connect() as client:
                    while not self.is_ending:
                        self.rounds[node.address] += self.exchange(client, draws)
                        time.sleep(0.02)
            except (ConnectionError, EOFError) as error:
                if not self.may_fail:
                    self.faults.append(error)
                time.sleep(0.1)
            except Exception as error:
                self.faults.append(error)

    def exchange(self, client, draws):
        writes = {key: draws.random() < 0.3 for key in self.KEYS}
        with self.lock:
            floors = self.seen.copy()
            self.sent.update(key for key in self.KEYS if writes[key])
        client.send(b"".join(b"%s %s v\r\n" % (b"ma" if writes[key] else b"mg", key)
                             for key in self.KEYS))
        return all([self.check(client, key, floors[key], writes[key]) for key in self.KEYS])

    def check(self, client, key, floor, is_write):
        def read_line():
            if not (line := client.replies.readline()).endswith(b"\r\n"):
                raise EOFError
            return line

        reply = read_line()
        if reply.startswith((UNAVAILABLE, UNKNOWN)) and self.may_fail:
            return False
        assert reply.startswith(b"VA "), (key, reply)
        value = int(read_line())
        with self.lock:
            assert floor + is_write <= value <= self.sent[key], (key, floor, value)
            self.seen[key] = max(self.seen[key], value)
            if is_write:
                assert (key, value) not in self.results
                self.results.add((key, value))
        return True
