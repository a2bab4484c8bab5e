"""A store that has a file for each item becomes a log at its first start."""

import ctypes
import ctypes.util
import os
import struct
import tarfile
from pathlib import Path

import pytest

from harness import Process, children_of, free_port, is_running, wait_until

xxh3 = ctypes.CDLL(ctypes.util.find_library("xxhash")).XXH3_64bits
xxh3.restype, xxh3.argtypes = ctypes.c_uint64, [ctypes.c_char_p, ctypes.c_size_t]


@pytest.fixture
def store(tmp_path):
    """The first release wrote it: `set gone`, `flush_all`, `set plain` and `set flagged`."""
    with tarfile.open(Path(__file__).parent / "data" / "store-version-1.tar.gz") as archive:
        archive.extractall(tmp_path)
    return tmp_path / "store"


def add_item(store, subfolder, key, value, expiry=0, own_cas=None):
    """Writes an item's file as version 2 did, under any name."""
    rest = struct.pack("<QIIIBBBB", 1 << 62, 0, expiry, 0, 0, len(key), own_cas is not None, 0)
    rest += (b"" if own_cas is None else struct.pack("<Q", own_cas)) + key + value
    path = store / "items" / f"{subfolder:02x}" / key.hex()
    path.write_bytes(struct.pack("<Q", xxh3(rest, len(rest))) + rest)
    return path


def test_only_live_and_intact_items_are_migrated_and_only_once(start, store):
    add_item(store, 1, b"chosen", b"v", own_cas=5)
    add_item(store, 2, b"expired", b"v", expiry=1000)
    damaged = add_item(store, 3, b"damaged", b"value")
    damaged.write_bytes(damaged.read_bytes().replace(b"value", b"VALUE"))
    server = start("--backing", store)
    assert "migrated 64 of 64 folders: the log has 3 items" in server.log()
    assert not (store / "items").exists()
    with server.connect() as client:
        assert client.ask(b"mg chosen c s\r\n") == b"HD c5 s1"
        assert client.get(b"flagged") == b"v" * 5000
        assert client.set(b"plain", b"newer") == b"STORED"
    server.stop()
    server = start("--backing", store)
    with server.connect() as client:
        assert client.get(b"plain") == b"newer" and client.stats()["curr_items"] == 3
    assert "migrat" not in server.log()


def test_a_kill_in_the_middle_of_a_migration_loses_nothing(start, programs, name, store):
    keys = [b"k%d" % number for number in range(256)]
    for number, key in enumerate(keys):
        add_item(store, number % 64, key, key * 3000)
    # Opening it blocks, which holds the migration up until the kill.
    os.mkfifo(barrier := store / "items/20/barrier")
    first = Process([programs.folder / "skerry", "-p", free_port(), "-u", "root", "--name", name,
                     "--backing", store])
    try:
        wait_until(lambda: not (store / "items/1f").exists())
        peers = children_of(first.process.pid)
    finally:
        first.kill()
    wait_until(lambda: not any(map(is_running, peers)))
    barrier.unlink()
    with start("--backing", store, "--name", name).connect() as client:
        assert all(client.get(key) == key * 3000 for key in keys)
        assert client.get(b"plain") == b"value" and client.get(b"gone") is None
