"""`skerry --backing`: a memcached whose items are kept in a store."""

import concurrent.futures
import os
import signal
import subprocess

import pytest

from harness import stopped, store_command, wait_until

KEYS = [b"plain", b"../../escape", b"/", b".", b"\x01\xff%2F", b"k" * 250, b"CASE", b"case"]


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def backed(start, store, name):
    return lambda *flags: start("--backing", store, "--name", name, "--object-memory", 1, *flags)


def item_files(store):
    return list(store.glob("items/*/*"))


def counters(server, port):
    return server.programs.report(server.name)[port]["counters"]


@pytest.mark.parametrize("ending", [lambda server: server.stop(), lambda server: server.kill()])
def test_items_outlive_the_server_with_their_flags_expiry_and_cas(backed, store, ending):
    server = backed()
    with server.connect() as client:
        for number, key in enumerate(KEYS):
            assert client.set(key, key * number, flags=number, exptime=5000) == b"STORED"
        assert client.ask(b"touch plain 0\r\n") == b"TOUCHED"
        before = [client.ask(b"mg %s f c s\r\n" % key) for key in KEYS]
    ending(server)
    with backed("-t", 3).connect() as client:
        assert [client.ask(b"mg %s f c s\r\n" % key) for key in KEYS] == before
        assert [client.get(key) for key in KEYS] == [key * n for n, key in enumerate(KEYS)]
        assert client.ask(b"mg plain t\r\n") == b"HD t-1"
        assert 4000 < int(client.ask(b"mg CASE t\r\n").removeprefix(b"HD t")) <= 5000
        newest = max(int(reply.split()[2][1:]) for reply in before)
        assert int(client.ask(b"ms plain 1 c\r\nx\r\n").removeprefix(b"HD c")) > newest
    assert [path.name for path in store.parent.iterdir()] == ["store"]


def test_items_outlive_eviction(backed):
    server = backed("-m", 4, "-I", "128k")
    with server.connect() as client:
        for number in range(100):
            assert client.set(b"k%d" % number, b"%09d " % number * 10000) == b"STORED"
        assert all(client.get(b"k%d" % n) == b"%09d " % n * 10000 for n in range(100))
        assert client.stats()["evictions"] > 0


def test_misses_that_come_together_share_one_load(backed):
    server = backed("-t", 1)
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED"
    server.stop()
    server = backed("-t", 1)
    with server.connect() as first, server.connect() as second:
        with stopped(server.peers()["filed"]):
            first.send(b"get k\r\n")
            second.send(b"get k\r\n")
            wait_until(
                lambda: server.programs.report(server.name)["cached"]["meters"]["requests"] >= 2)
        assert first.values() == second.values() == [(b"k", b"v")]
    assert counters(server, "filed")["item_commands"] == 1


def test_what_is_deleted_expired_or_flushed_never_returns_and_its_file_goes(backed, store):
    server = backed()
    with server.connect() as client:
        assert client.set(b"flushed", b"v") == b"STORED"
        assert client.ask(b"flush_all\r\n") == b"OK"
        for key, exptime in (b"deleted", 0), (b"expired", 1), (b"too_large", 0), (b"kept", 0):
            assert client.set(key, b"v", exptime=exptime) == b"STORED"
        assert client.ask(b"delete deleted\r\n") == b"DELETED"
        assert client.set(b"too_large", bytes(2 << 20)).startswith(b"SERVER_ERROR")
        wait_until(lambda: client.get(b"expired") is None)
    server.kill()
    with backed().connect() as client:
        client.send(b"get flushed deleted expired too_large kept\r\n")
        assert client.values() == [(b"kept", b"v")]
        wait_until(lambda: len(item_files(store)) == 1)


def test_a_delayed_flush_outlives_a_restart(backed):
    server = backed()
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED"
        assert client.ask(b"flush_all 2\r\n") == b"OK"
    server.stop()
    with backed().connect() as client:
        wait_until(lambda: client.get(b"k") is None)
        assert client.set(b"k", b"later") == b"STORED" and client.get(b"k") == b"later"


@pytest.mark.parametrize("flags, reply", [((), b"STORED"), (("-M",), b"SERVER_ERROR")])
def test_backing_size_bounds_the_disk(backed, store, flags, reply):
    with backed("--backing-size", "2m", *flags).connect() as client:
        replies = [client.set(b"k%d" % number, bytes(50000)) for number in range(100)]
        assert replies[-1].startswith(reply)
    used = int(subprocess.check_output(["du", "-sB1", store]).split()[0])
    assert 1 << 20 < used <= 2 << 20


def test_a_damaged_file_is_a_miss_and_never_a_wrong_value(backed, store):
    server = backed()
    with server.connect() as client:
        assert client.set(b"k", b"value") == b"STORED"
    server.stop()
    path, = item_files(store)
    path.write_bytes(path.read_bytes().replace(b"value", b"VALUE"))
    with backed().connect() as client:
        assert client.get(b"k") is None


def test_a_store_of_another_version_is_refused_and_left_alone(backed, store, refusal):
    backed().stop()
    ledger = bytearray((store / "skerry-store").read_bytes())
    ledger[8] = 3
    (store / "skerry-store").write_bytes(ledger)
    assert "has version 3" in refusal("--backing", store)
    assert (store / "skerry-store").read_bytes() == ledger


def test_a_folder_that_cannot_be_a_store_is_refused(refusal, tmp_path):
    (tmp_path / "objects").write_text("the user's own")
    assert "is not a store" in refusal("--backing", tmp_path)
    assert "for --backing" in refusal("--backing", tmp_path / "objects")


@pytest.mark.unsanitized
@pytest.mark.parametrize("flags", [(), ("--no-cache",)])
def test_memccapable_passes(start, store, flags):
    server = start("--backing", store, *flags)
    output = subprocess.check_output(["memccapable", "-h", "127.0.0.1", "-p", str(server.port)])
    assert b"All tests passed" in output


@pytest.mark.parametrize("dump", [b"lru_crawler metadump all", b"lru_crawler mgdump all",
                                  b"stats cachedump 1 0"])
def test_a_store_with_no_cached_says_that_it_cannot_list_its_keys(start, store, dump):
    with start("--backing", store, "--no-cache").connect() as client:
        assert client.set(b"key", b"value") == b"STORED"
        assert client.ask(dump + b"\r\n") == (b"SERVER_ERROR a store with no cached cannot list "
                                              b"its keys. Start without --no-cache.")


@pytest.mark.threaded
def test_no_acknowledged_change_is_lost_at_a_kill(backed):
    server = backed("-t", 2)

    def count_up(key):
        least = unknown = 0
        with server.connect() as client:
            assert client.ask(store_command(key, b"0")) == b"STORED"
            ready.add(key)
            while ready:
                reply = client.ask(b"incr %s 1\r\n" % key)
                least, unknown = least + reply.isdigit(), unknown + (not reply.isdigit())
                if client.ask(b"mg %s v\r\n" % key).startswith(b"VA"):
                    found = int(client.line())
                    assert least <= found <= least + unknown
                    least, unknown = found, 0
        return least

    ready = set()
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        counts = pool.map(count_up, [b"a", b"b", b"c", b"d"])
        try:
            wait_until(lambda: len(ready) == 4)
            for port in ["cached", "filed"] * 3:
                before = counters(server, "filed")["item_commands"]
                wait_until(lambda: counters(server, "filed")["item_commands"] > before + 10)
                pid = server.peers()[port]
                os.kill(pid, signal.SIGKILL)
                wait_until(lambda: server.peers()[port] != pid)
        finally:
            ready.clear()
        assert sum(counts) > 0
