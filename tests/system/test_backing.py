"""`skerry --backing`: a memcached whose items are kept in a store."""

import concurrent.futures
import itertools
import os
import signal
import subprocess

import pytest

from harness import namespace, stopped, store_command, wait_until

KEYS = [b"plain", b"../../escape", b"/", b".", b"\x01\xff%2F", b"k" * 250, b"CASE", b"case"]


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def backed(start, store, name):
    def start_one(*flags):
        small_pool = () if "--no-cache" in flags else ("--object-memory", 1)
        return start("--backing", store, "--name", name, *small_pool, *flags)

    return start_one


def data_files(store):
    return sorted(store.glob("log/*.data"))


def set_all(client, keys, value, **options):
    """Pipelines the sets, and returns the different replies."""
    client.send(b"".join(store_command(key, value, **options) for key in keys))
    return {client.line() for _ in keys}


def keys_of(prefix, count):
    return [b"%s%d" % (prefix, number) for number in range(count)]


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
        stats = client.stats()
        assert (stats["curr_items"], stats["evictions"]) == (100, 0)
        assert stats["bytes"] < 4 << 20 < stats["store_live_bytes"] <= stats["store_bytes"]


def test_changes_that_wait_together_share_a_commit(backed):
    server = backed("--no-cache")
    with server.connect() as client:
        with stopped(server.peers()["filed"]):
            client.send(b"".join(store_command(key, b"v") for key in keys_of(b"k", 10)))
            wait_until(lambda: counters(server, "frontend")["bytes_read"] > 0)
        assert {client.line() for _ in range(10)} == {b"STORED"}
        assert client.stats()["store_commits"] < 10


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


def test_what_is_deleted_expired_or_flushed_never_returns(backed):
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
        assert client.stats()["curr_items"] == 1


def test_expired_and_flushed_items_give_their_space_back_unasked(backed, store):
    with backed().connect() as client:
        assert client.set(b"kept", b"v") == b"STORED"
        assert set_all(client, keys_of(b"k", 60), bytes(100_000), exptime=1) == {b"STORED"}
        wait_until(lambda: client.stats()["store_bytes"] < 1_200_000)
        wait_until(lambda: client.stats()["reclaimed"] == 60)
        assert client.get(b"kept") == b"v"
        assert client.ask(b"flush_all\r\n") == b"OK"
        assert client.stats()["curr_items"] == 0 and not data_files(store)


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


def test_a_stream_of_expiring_items_evicts_no_other(backed):
    with backed("--backing-size", "4m", "--no-cache").connect() as client:
        for turn in range(20):
            assert set_all(client, keys_of(b"kept%d-" % turn, 10), bytes(10_000)) == {b"STORED"}
            assert set_all(client, keys_of(b"brief%d-" % turn, 40), bytes(10_000),
                           exptime=-1) == {b"STORED"}
        assert all(client.get(key) for turn in range(20) for key in keys_of(b"kept%d-" % turn, 10))
        stats = client.stats()
        assert stats["evictions"] == 0 and stats["reclaimed"] > 400


def test_a_lower_backing_size_evicts_the_oldest_items(backed):
    server = backed()
    with server.connect() as client:
        assert set_all(client, keys_of(b"k", 100), bytes(100_000)) == {b"STORED"}
    server.stop()
    with backed("--backing-size", "4m").connect() as client:
        stats = client.stats()
        assert stats["store_bytes"] < 4 << 20 and stats["curr_items"] + stats["evictions"] == 100
        assert client.get(b"k0") is None and client.get(b"k99")


def test_a_full_disk_keeps_old_values_and_still_deletes_and_flushes(start, tmp_path):
    small_disk = namespace("--mount", "sh", "-c",
                           f'mount -t tmpfs -o size=6m tmpfs {tmp_path} && exec "$@"', "sh")
    server = start("--backing", tmp_path / "store", wrapper=small_disk)

    def fill(prefix):
        return list(itertools.takewhile(lambda key: client.set(key, b"o" * 50_000) == b"STORED",
                                        keys_of(prefix, 200)))

    with server.connect() as client:
        keys = fill(b"first")
        assert 80 < len(keys) < 200
        assert client.set(keys[0], b"n" * 500_000).startswith(b"SERVER_ERROR")
        assert client.set(keys[1], bytes(2 << 20)).startswith(b"SERVER_ERROR object too large")
        assert {client.ask(b"delete %s\r\n" % key) for key in keys[3::2]} == {b"DELETED"}
        wait_until(lambda: client.set(b"large", bytes(500_000)) == b"STORED")
        for port in "filed", "cached":
            pid = server.peers()[port]
            os.kill(pid, signal.SIGKILL)
            wait_until(lambda: server.peers()[port] != pid)
        assert all(client.get(key) == b"o" * 50_000 for key in keys[::2])
        assert not any(client.get(key) for key in keys[1::2])
        assert len(fill(b"second")) < 200
        assert client.ask(b"flush_all\r\n") == b"OK"
        assert len(fill(b"third")) > 80


def test_a_damaged_record_is_a_miss_and_never_a_wrong_or_older_value(backed, store):
    server = backed()
    with server.connect() as client:
        assert client.set(b"k", b"older") == client.set(b"k", b"value") == b"STORED"
    server.stop()
    path, = data_files(store)
    path.write_bytes(path.read_bytes().replace(b"value", b"VALUE"))
    with backed().connect() as client:
        assert client.get(b"k") is None
        assert client.stats()["store_damaged_records"] == 1


def test_a_store_with_no_usable_checkpoint_is_refused(backed, store, refusal):
    server = backed()
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED"
    server.stop()
    (store / "log/checkpoint").write_bytes(bytes(8192))
    assert "log/checkpoint is missing, damaged" in refusal("--backing", store)
    assert len(data_files(store)) == 1


def test_a_store_of_another_version_is_refused_and_left_alone(backed, store, refusal):
    backed().stop()
    ledger = bytearray((store / "skerry-store").read_bytes())
    ledger[8] = 5
    (store / "skerry-store").write_bytes(ledger)
    assert "has version 5" in refusal("--backing", store)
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


@pytest.mark.parametrize("flags", [(), ("--no-cache",), ("--object-memory", 0)])
def test_stats_dumps_and_the_import_cover_items_that_are_not_in_memory(backed, start, programs,
                                                                       flags):
    server = backed()
    with server.connect() as client:
        assert set_all(client, keys := keys_of(b"k", 700), b"value", flags=7) == {b"STORED"}
        assert client.ask(b"delete %s\r\n" % keys.pop()) == b"DELETED"
    server.stop()
    server, target = backed(*flags), start()
    with server.connect() as client:
        assert client.stats()["curr_items"] == len(keys)
        assert client.ask(b"lru_crawler metadump all\r\n") == b"OK"
        lines = list(itertools.takewhile(b"END\r\n".__ne__, client.replies))
        assert sorted(line.split()[0] for line in lines) == sorted(b"key=" + key for key in keys)
        assert all(b" flags=7 " in line for line in lines)
    result = programs.run("skerry", "import", "--from", server.address, "--to", target.address)
    assert result.returncode == 0, result.stderr
    with target.connect() as client:
        assert client.stats()["curr_items"] == len(keys) and client.get(keys[-1]) == b"value"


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
