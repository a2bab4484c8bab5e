"""Something else fills /dev/shm while a server runs. Each server here has a /dev/shm of its own."""

import contextlib
import json
import os
import signal
from pathlib import Path

import pytest

import nbd_client as wire
from harness import (Peer, Programs, free_port, needs_root, seeded_random, small_shm, stopped,
                     store_command, wait_until)
from links import LONG_TIMEOUT
from scripts import call, calls
from volumes import NO_FLUSH, MIB

pytestmark = needs_root  # To enter the server's mount namespace.

LARGE = seeded_random(1).randbytes(900_000)
NO_MEMORY = b"SERVER_ERROR out of memory storing object"


class PrivateShm(Programs):
    """The /dev/shm of a server that was started under `small_shm`, and the tools that see it."""

    def __init__(self, server):
        super().__init__(server.programs.folder)
        self.name = server.name
        self.wrapper = ["nsenter", "--mount", "--target", str(server.process.pid)]
        self.path = Path(f"/proc/{server.process.pid}/root/dev/shm")
        self.segment = self.path / f"skerry-{self.name}"
        assert self.path.stat().st_dev != os.stat("/dev/shm").st_dev
        self.resting_bytes = self.transport_bytes() + (512 << 10)  # Lanes may be yet to come.
        server.programs = self

    def run(self, *arguments, **_):
        return super().run(*arguments, wrapper=self.wrapper)

    def fill(self):
        with open(self.path / "filler", "ab", buffering=0) as file:
            with pytest.raises(OSError, match="No space"):
                while True:
                    file.write(bytes(MIB))

    @contextlib.contextmanager
    def full(self):
        """Fills /dev/shm, once the pools have freed the buffers of earlier large values."""
        wait_until(lambda: self.transport_bytes() <= self.resting_bytes)
        self.fill()
        try:
            yield
        finally:
            (self.path / "filler").unlink()

    @contextlib.contextmanager
    def peer(self, kind, port, *flags):
        peer = Peer(self, self.name, kind, port, flags, wrapper=self.wrapper)
        try:
            yield
        finally:
            peer.stop()

    def take_the_spare_space(self):
        """Imitates a program that always takes released space first. `skerry` has to be
        stopped meanwhile."""
        os.truncate(self.segment / "spare", 0)
        self.fill()

    def transport_bytes(self):
        return (self.segment / "transport").stat().st_blocks * 512

    def kill(self, port):
        """Kills a peer, and waits until its port serves again."""
        pid = self.report(self.name)[port]["pid"]
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: (now := self.report(self.name)[port])["pid"] != pid
                   and now["state"] == "serving")


def own_shm():
    return {"wrapper": small_shm("128m")}


def refuses_only_large_values(server, shm):
    with server.connect() as client, server.connect() as other:
        assert client.set(b"large", LARGE) == client.set(b"old", b"old") == b"STORED"
        assert client.set(b"kept", b"kept") == b"STORED"
        with shm.full():
            client.send(store_command(b"old", LARGE) + b"get old\r\n"
                        + store_command(b"kept", LARGE, b"replace") + b"get large\r\n"
                        + store_command(b"small", LARGE[:100_000]))
            assert [client.line() for _ in range(3)] == [NO_MEMORY, b"END", NO_MEMORY]
            assert client.line().startswith(b"SERVER_ERROR out of memory")
            assert client.line() == b"STORED"
            assert other.get(b"kept") == b"kept"
            # Together they need more room than there is, so they take turns.
            other.send(b"get small small small\r\n" * 10)
            assert [other.values() for _ in range(10)] == [[(b"small", LARGE[:100_000])] * 3] * 10
        assert client.get(b"large") == LARGE
        assert client.set(b"old", LARGE) == b"STORED"
    assert "/dev/shm is full" in server.log()
    assert shm.xseg("verify", shm.name).startswith("clean")


@pytest.mark.parametrize("flags", [(), ("--lua",), ("--backing", "store")])
def test_a_large_value_gets_an_error_and_the_rest_are_served(start, tmp_path, flags):
    server = start("-m", 16, "-t", 1, "--no-direct-reads", *flags, cwd=tmp_path, **own_shm())
    refuses_only_large_values(server, PrivateShm(server))


def test_a_direct_read_of_a_large_value_needs_no_space(start):
    server = start("-m", 16, "-t", 1, **own_shm())
    shm = PrivateShm(server)
    with server.connect() as client:
        assert client.set(b"large", LARGE) == b"STORED"
        with shm.full():
            assert client.get(b"large") == LARGE


def test_a_full_shm_fails_only_large_values_through_a_proxy(backends, proxied):
    proxy = proxied(backends(2), "--replicas", 2, "-t", 1, waits=False, **own_shm())
    shm = PrivateShm(proxy)
    proxy.wait_until_all_are_up()
    refuses_only_large_values(proxy, shm)


def test_a_full_shm_fails_only_large_values_beyond_a_bridge(start, join, programs):
    near, far = start("-m", 16, "-t", 1), start("-m", 16, "-t", 1, **own_shm())
    shm, place = PrivateShm(far), f"127.0.0.1:{free_port()}"
    with shm.peer("synapsed", "bridge", *LONG_TIMEOUT, "--listen", place, "--next", "cached"):
        join(near.name, "synapsed", "bridge", *LONG_TIMEOUT, "--connect", place)
        programs.xseg("set-next", near.name, "frontend", "bridge")
        with near.connect() as client:
            wait_until(lambda: client.set(b"old", b"old") == b"STORED")
            shm.resting_bytes = shm.transport_bytes()
            with shm.full():
                assert client.set(b"old", LARGE) == NO_MEMORY
                assert client.get(b"old") is None
                assert client.set(b"small", b"v") == b"STORED"
            assert client.set(b"old", LARGE) == b"STORED"


def test_a_lua_call_on_a_large_object_gets_an_error(start):
    server = start("-m", 16, "-t", 1, "--lua", **own_shm())
    shm = PrivateShm(server)
    with server.connect() as client:
        assert client.set(b"set$large", LARGE) == b"STORED"
        with shm.full():
            assert client.ask(b"get set:count:large\r\n").startswith(b"SERVER_ERROR out of memory")
            assert calls(client, "set:new:s", "set:put:s:one") == ["CREATED", "SUCCESS"]
            assert call(client, "set:count:s") == "1"


def test_a_direct_client_gets_an_error(start):
    server = start("-m", 16, "-t", 1, **own_shm())
    shm = PrivateShm(server)
    bench = ("xseg-bench", "--segment", shm.name, "--json", "--op", "set", "--count", 20,
             "--no-fill", "--size")
    with shm.full():
        assert "/dev/shm is full" in shm.run(*bench, 100).stderr
        os.truncate(shm.path / "filler", (shm.path / "filler").stat().st_size - 700_000)
        assert json.loads(shm.run(*bench, 100).stdout)["errors"] == 0
        assert json.loads(shm.run(*bench, 900_000).stdout)["errors_by_status"] == {"no memory": 20}


def test_a_volume_is_read_written_and_flushed_whole(disk):
    served = disk(*NO_FLUSH, "-m", 16, "--object-memory", 4, "-t", 1, **own_shm())
    data = seeded_random(2).randbytes(12 * MIB)
    with PrivateShm(served.server).full(), served.connect() as client:
        client.write(0, data)
        assert client.ask(wire.FLUSH) == 0
        assert client.read(0, len(data)) == data
        assert served.stored(11 * MIB, MIB) == data[11 * MIB:]


def test_each_peer_restarts(disk):
    served = disk(*NO_FLUSH, "-m", 16, "--object-memory", 4, "-t", 2, "--lua", **own_shm())
    shm = PrivateShm(served.server)
    with served.connect() as volume, served.server.connect() as client:
        volume.write(0, b"dirty")
        assert client.set(b"k", b"v") == b"STORED"
    with shm.full():
        for port in "filed", "cached", "scriptd", "frontend", "nbd":
            shm.kill(port)
            with served.connect() as volume, served.server.connect() as client:
                assert (volume.read(0, 5), client.get(b"k")) == (b"dirty", b"v")
            shm.fill()
        shm.xseg("restart", shm.name, "filed")
        with served.server.connect() as client:
            assert client.get(b"k") == b"v"


def test_the_peers_of_a_plain_server_restart_too(start):
    server = start("-m", 16, "-t", 4, **own_shm())
    shm = PrivateShm(server)
    with shm.full():
        for port in "cached", "frontend":
            shm.kill(port)
            with server.connect() as client:
                assert client.set(b"k", b"v") == b"STORED"
            shm.fill()


def test_a_peer_that_finds_no_room_at_all_is_started_once_there_is_some(disk):
    served = disk("-m", 16, "--object-memory", 4, "-t", 1, **own_shm())
    shm = PrivateShm(served.server)
    with shm.full():
        with stopped(served.server.process.pid):
            before = shm.transport_bytes()
            os.kill(shm.report(shm.name)["cached"]["pid"], signal.SIGKILL)
            wait_until(lambda: shm.transport_bytes() < before - MIB)  # Its pool was freed.
            shm.xseg("recover", shm.name)
            shm.take_the_spare_space()
        wait_until(lambda: "cached exited with status 75; restarting it in" in served.server.log())
        assert "/dev/shm is full. Make room there" in served.server.log()
    with served.connect() as volume:
        assert volume.read(0, 5) == bytes(5)


def test_tracing_is_refused_and_a_peer_can_be_plugged(start):
    server = start("-m", 16, "-t", 1, **own_shm())
    shm = PrivateShm(server)
    with shm.full(), server.connect() as client:
        assert "/dev/shm is full" in shm.xseg_refusal("trace", shm.name)
        with shm.peer("tap", "tap"):
            shm.xseg("plug", shm.name, "tap", "--after", "frontend")
            assert client.set(b"k", b"v") == b"STORED"
            assert shm.route(shm.name) == ["tap", "cached"]
        assert client.get(b"k") == b"v"


@pytest.mark.parametrize("flags", ["-m 16", "-m 64 -I 32m"])
def test_a_ring_changes_its_list_and_copies_large_values(new_ring, flags):
    ring = new_ring(*flags.split())
    full = ring.add(**own_shm())
    shm = PrivateShm(full)
    with shm.full():
        other = ring.add()
        shm.fill()
        keys = [key for name in ring.layout() for key in ring.keys_of(name, 2)]
        with other.connect() as client:
            assert {client.set(key, LARGE) for key in keys} == {b"STORED"}
            assert [client.get(key) for key in keys] == [LARGE] * len(keys)
        shm.kill("replicator")
        with full.connect() as client:
            assert client.set(keys[0], LARGE) == NO_MEMORY
            assert client.get(keys[0]) is None
            assert {client.set(key, b"small") for key in keys} == {b"STORED"}
        ring.wait_for_health(2)


def test_a_node_that_cannot_write_its_list_serves_on_and_writes_it_later(new_ring):
    ring = new_ring("-m", 16)
    full, other = ring.add(**own_shm()), ring.add()
    shm = PrivateShm(full)
    old_list = (shm.segment / "replicator.list").read_text()
    with shm.full(), full.connect() as client:
        with stopped(full.process.pid):
            shm.take_the_spare_space()
            assert client.set(b"k", b"v") == b"STORED"
            other.stop()
            assert client.get(b"k") == b"v"
            wait_until(lambda: "replicator.list, because /dev/shm is full" in full.log())
    wait_until(lambda: (shm.segment / "replicator.list").read_text() != old_list)
    assert shm.report(shm.name)["replicator"]["restarts"] == 0
