"""Memory that grows and shrinks: `cache_memlimit`, and a warm start with another `-m`."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from batches import FULL, key_of, read_all, set_all, value_of
from harness import children_of, needs_root, small_shm, status_of, stopped, wait_until

MIB = 1 << 20
REFUSED = b"MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust"


def values_of(first_mib, end_mib):
    """Items that take about one MiB for each."""
    return {key_of(i): value_of(i, 20_000) for i in range(first_mib * 52, end_mib * 52)}


def store(client, values):
    assert set(set_all(client, values)) == {b"STORED"}
    return values


def set_limit(client, mib):
    return client.ask(b"cache_memlimit %d\r\n" % mib)


def limit_of(client):
    return client.stats()["limit_maxbytes"] / MIB


def cached_of(server):
    """The tools cannot see a server that has a /dev/shm of its own."""
    return next(pid for pid in children_of(server.process.pid)
                if status_of(pid)["Name"] == ["skerry-cached"])


def reserved_mib(path):
    return os.stat(path).st_blocks * 512 / MIB


@pytest.fixture(params=["--warm", "-e"])
def warm(request, name, tmp_path):
    """The flags, and the file that holds the items."""
    if request.param == "-e":
        return ["--name", name, "-t", 1, "-e", tmp_path / "items"], tmp_path / "items"
    return ["--name", name, "-t", 1, "--warm"], Path(f"/dev/shm/skerry-{name}/cached.items")


@pytest.mark.parametrize("flags, wrapper", [([], []), (["-M"], []), ([], small_shm("16m"))],
                         ids=["shm", "no evictions", "memfd"])
def test_a_grown_cache_holds_more_is_read_directly_and_survives_a_kill(start, flags, wrapper):
    server = start("-m", 16, "-t", 2, *flags, wrapper=wrapper)
    with server.connect() as client:
        values = store(client, values_of(0, 10))
        assert read_all(client, values) == values
        assert set_limit(client, 48) == b"OK" and limit_of(client) == 48
        values |= store(client, values_of(10, 36))
        with stopped(cached_of(server)):
            assert read_all(client, values) == values
        os.kill(cached_of(server), signal.SIGKILL)
        wait_until(lambda: "restarting it" in server.log())
        assert read_all(client, values) == values and limit_of(client) == 48


@pytest.mark.threaded
def test_no_client_sees_an_old_value_while_the_limit_changes(start):
    server = start("-m", 16, "-t", 2)
    is_over = threading.Event()

    def overwrite(first):
        with server.connect() as client:
            version = 0
            while not is_over.is_set():
                version += 1
                values = {key_of(i): value_of(i, 3000, version) for i in range(first, first + 50)}
                assert read_all(client, store(client, values)) == values
        return version

    with ThreadPoolExecutor() as pool, server.connect() as client:
        writers = [pool.submit(overwrite, first) for first in (0, 100)]
        try:
            for mib in range(17, 37):
                stored = client.stats()["total_items"]
                assert set_limit(client, mib) == set_limit(client, 12) == b"OK"
                wait_until(lambda: client.stats()["total_items"] > stored + 100
                           or any(writer.done() for writer in writers))
        finally:
            is_over.set()
        assert all(writer.result() > 1 for writer in writers)


def test_memory_is_reserved_in_the_background_and_given_back(start):
    server = start("-m", 96, "-t", 1)
    path = server.folder / "cached.items"
    wait_until(lambda: reserved_mib(path) == 96)
    with server.connect() as client:
        store(client, values_of(0, 20))
        newest = store(client, values_of(20, 24))
        assert set_limit(client, 16) == b"OK"
        wait_until(lambda: reserved_mib(path) <= 16)
        assert read_all(client, newest) == newest
        assert set_limit(client, 100) == b"OK"
        wait_until(lambda: reserved_mib(path) == 100)


def test_a_limit_that_cannot_be_had_is_refused_with_its_cause(start):
    server = start("-m", 2, "-t", 1, wrapper=small_shm("800m"))
    with server.connect() as client:
        client.set(b"key", b"value")
        for mib, cause in [(999_999_999, "of this machine or container"),
                           (800, "whose file system has room for"), (750, "can address only")]:
            assert set_limit(client, mib) == REFUSED and cause in server.log()
        assert limit_of(client) == 2 and client.get(b"key") == b"value"


@needs_root
@pytest.mark.parametrize("flags", [[], ["-M"]], ids=str)
def test_a_cache_that_cannot_reserve_its_pages_works_with_those_it_has(start, flags):
    server = start("-m", 32, "-t", 1, *flags, wrapper=small_shm("64m"))
    shm = Path(f"/proc/{server.process.pid}/root/dev/shm")
    path = shm / f"skerry-{server.name}/cached.items"
    assert shm.stat().st_dev != os.stat("/dev/shm").st_dev
    with server.connect() as client:
        # The next cached finds only half of its pages, and no room for the others.
        with stopped(cached := cached_of(server)):
            os.truncate(path, 16 * MIB)
            os.truncate(path, 32 * MIB)
            with open(shm / "filler", "wb", buffering=0) as file:
                os.posix_fallocate(file.fileno(), 0, os.statvfs(shm).f_bavail * 4096)
            os.kill(cached, signal.SIGKILL)
        wait_until(lambda: "cannot reserve all 32 MiB" in server.log())
        values = values_of(0, 24)
        assert set(set_all(client, values)) == ({b"STORED", FULL} if flags else {b"STORED"})
        held = read_all(client, values)
        assert 12 * 52 < len(held) < 17 * 52 and held.items() <= values.items()

        (shm / "filler").unlink()
        wait_until(lambda: "is reserved now" in server.log())
        assert read_all(client, store(client, values)) == values
    assert server.log().count("restarting it") == 1


def test_a_changed_limit_lasts_until_a_start_with_another_size(start, warm):
    flags, path = warm
    server = start(*flags, "-m", 16)
    with server.connect() as client:
        assert set_limit(client, 40) == b"OK"
        values = store(client, values_of(0, 20))
    server.stop()
    inode = path.stat().st_ino
    for mib, limit in (16, 40), (64, 64), (32, 32):
        server = start(*flags, "-m", mib)
        with server.connect() as client:
            assert limit_of(client) == limit and read_all(client, values) == values
        wait_until(lambda: int(reserved_mib(path)) == limit)
        server.stop()
        assert server.log() == "" and path.stat().st_ino == inode


def test_a_start_with_far_more_memory_copies_every_item(start, warm):
    flags, path = warm
    server = start(*flags, "-m", 2)
    with server.connect() as client:
        values = store(client, values_of(0, 1))
        client.set(b"key", b"value", flags=7, exptime=1000)
        before = client.ask(b"mg key f c\r\n")
    server.stop()
    server = start(*flags, "-m", 128)
    with server.connect() as client:
        assert limit_of(client) == 128 and read_all(client, values) == values
        assert client.ask(b"mg key f c\r\n") == before
        assert int(client.ask(b"mg key t\r\n")[4:]) in range(1, 1002)
        assert int(client.ask(b"ms key 1 c\r\nv\r\n")[4:]) > int(before.split(b"c")[1])
    assert "copied 53 of 53 items" in server.log() and not list(path.parent.glob("*draft"))


def test_a_start_with_far_less_memory_keeps_the_most_recently_used(start, warm):
    flags, path = warm
    server = start(*flags, "-m", 64)
    with server.connect() as client:
        values = store(client, values_of(0, 12))
        used = read_all(client, values_of(0, 2))
    server.stop()
    with start(*flags, "-m", 4).connect() as client:
        held = read_all(client, values)
    assert used.items() <= held.items() <= values.items() and len(held) > 3 * 52
    assert path.stat().st_size == 4 * MIB


def test_items_that_cannot_be_copied_are_left_as_they_were(start, refusal, tmp_path):
    server = start("-e", tmp_path / "items", "-m", 64)
    with server.connect() as client:
        client.set(b"key", b"value")
    server.stop()
    (tmp_path / "items.skerry-draft").mkdir()
    assert "cannot be copied to -m 4" in refusal("-e", tmp_path / "items", "-m", 4)
    with start("-e", tmp_path / "items", "-m", 64).connect() as client:
        assert client.get(b"key") == b"value"
