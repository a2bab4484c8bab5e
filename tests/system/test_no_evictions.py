"""A full cache: overwrites with `-M` and without, and a kill in the middle of one."""

import itertools
import mmap
import os
import signal
import time

import pytest

from batches import FULL, ask_all, key_of, read_all, set_all, value_of
from harness import MAX_WAIT, seeded_random, store_command, wait_until


def fill_up(client, sizes):
    """Stores until a whole batch is refused, and returns the size of each stored item by number."""
    held, count = {}, 5 if min(sizes) > 10_000 else 200
    for first in itertools.count(0, count):
        batch = {i: sizes[i % len(sizes)] for i in range(first, first + count)}
        replies = set_all(client, {key_of(i): value_of(i, size) for i, size in batch.items()})
        held.update(item for item, reply in zip(batch.items(), replies) if reply == b"STORED")
        if set(replies) == {FULL}:
            return held


SIZES = pytest.mark.parametrize(
    "sizes", [[400], [5000], [1_000_000], [20, 400, 990, 3000, 150, 40_000, 700]], ids=str)


@SIZES
def test_every_overwrite_of_the_same_size_succeeds(start, sizes):
    with start("-M", "-m", 8, "-t", 2).connect() as client:
        held = list(fill_up(client, sizes).items())
        assert sum(size for _, size in held) > 5_900_000
        seeded_random(1).shuffle(held)
        values = {key_of(i): value_of(i, size, 1) for i, size in held}
        assert set(set_all(client, values)) == {b"STORED"}
        assert read_all(client, values) == values
        assert client.stats()["evictions"] == 0


@SIZES
def test_what_is_deleted_can_be_used_at_once(start, sizes):
    with start("-M", "-m", 8, "-t", 2).connect() as client:
        held = fill_up(client, sizes)
        gone = list(held)[::16]
        assert set(ask_all(client, (b"delete %s\r\n" % key_of(i) for i in gone))) == {b"DELETED"}
        new = {key_of(i + 5_000_000): value_of(i, held.pop(i)) for i in gone}
        assert set(set_all(client, new)) == {b"STORED"}
        values = new | {key_of(i): value_of(i, size) for i, size in held.items()}
        assert read_all(client, values) == values


def test_every_command_that_needs_no_more_room_succeeds(start):
    with start("-M", "-m", 4, "-t", 1).connect() as client:
        keys = [b"counter%04d" % i for i in range(2000)]
        set_all(client, dict.fromkeys(keys, b"10000"))
        fill_up(client, [400])
        fill_up(client, [0])

        def each(command):
            return set(ask_all(client, (command % key for key in keys)))

        assert each(b"incr %s 5\r\n") == {b"10005"}
        assert each(b"decr %s 1\r\n") == {b"10004"}
        assert each(b"ma %s\r\n") == {b"HD"}
        assert each(b"replace %s 0 0 2\r\nab\r\n") == {b"STORED"}
        assert each(b"ms %s 2\r\ncd\r\n") == {b"HD"}
        assert each(b"append %s 0 0 1\r\ne\r\n") == {b"STORED"}
        assert each(b"prepend %s 0 0 1\r\nb\r\n") == {b"STORED"}
        assert set(read_all(client, keys).values()) == {b"bcde"}
        versions = ask_all(client, (b"mg %s c\r\n" % key for key in keys))
        assert set(ask_all(client, (b"cas %s 0 0 4 %s\r\nwxyz\r\n" % (key, version[4:])
                                    for key, version in zip(keys, versions)))) == {b"STORED"}
        assert each(b"append %s 0 0 20000\r\n" + bytes(20_000) + b"\r\n") == {FULL}
        assert read_all(client, keys) == dict.fromkeys(keys, b"wxyz")


@pytest.mark.parametrize("flags", [[], ["-M"]], ids=str)
def test_a_kill_during_a_large_overwrite_leaves_the_old_value_or_the_new(start, tmp_path, flags):
    size = 11_300_000  # Five fit in the memory, and six do not.
    server = start("-m", 64, "-I", "16m", "-t", 1, "-e", tmp_path / "items", *flags)
    with server.connect() as client, open(tmp_path / "items", "rb") as file:
        memory = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
        for number in range(5):
            client.set(key_of(number), b"a" * size)
        held = b"a" * size
        for letter in b"bcd":
            new, cached = bytes([letter]) * size, server.peers()["cached"]
            client.send(store_command(key_of(0), new))
            wait_for_copy(memory, letter)
            os.kill(cached, signal.SIGKILL)
            allowed = [new] if client.line() == b"STORED" else [held, new]
            wait_until(lambda: server.peers()["cached"] not in (cached, 0, None))
            is_kept = (held := client.get(key_of(0))) in allowed
            assert is_kept


def wait_for_copy(memory, letter):
    """Polls without a pause, so that the kill mostly comes while the rest is being copied."""
    run = bytes([letter]) * 8
    places = range(1000, len(memory), 1 << 20)
    deadline = time.monotonic() + MAX_WAIT
    while not any(memory[at:at + 8] == run for at in places):
        assert time.monotonic() < deadline, "the value was never copied"
