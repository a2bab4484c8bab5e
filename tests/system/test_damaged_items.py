"""A file of items that was damaged while it was closed, has no checksums, or is memcached's."""

import lzma
import os
import signal
import subprocess
from pathlib import Path

import pytest

from batches import FULL, key_of, read_all, set_all, value_of
from harness import MAX_WAIT, Client, accepts, free_port, seeded_random, wait_until

MEMORY = 4 << 20
SMALL = ["-m", 4, "-t", 1]


def values_of(numbers, version=0):
    return {key_of(i): value_of(i, 20_000 if i % 100 == 0 else 700 + i % 300, version)
            for i in numbers}


VALUES = values_of(range(2500))
OLD_COUNT = 3716  # In `old_file`.


class Closed:
    """The file of a server that stored VALUES and was stopped."""

    def __init__(self, start, flags, path):
        self.start, self.flags, self.path = start, flags, Path(path)
        server = start(*flags)
        with server.connect() as client:
            assert set(set_all(client, VALUES)) == {b"STORED"}
        server.stop()

    def write(self, at, data):
        with open(self.path, "r+b") as file:
            file.seek(at)
            file.write(data)

    def flip(self, at, bit=0):
        with open(self.path, "rb") as file:
            self.write(at, bytes([os.pread(file.fileno(), 1, at)[0] ^ 1 << bit]))

    def reopen(self):
        """The number of items left and the log. The cache must then work, also after a restart."""
        server = self.start(*self.flags)
        cached = server.peers()["cached"]
        with server.connect() as client:
            left = read_all(client, VALUES)
            assert [key for key, value in left.items() if value != VALUES[key]] == []
            assert client.stats()["curr_items"] == len(left)
            for version in (1, 2):
                values = values_of(range(2500), version)
                assert set(set_all(client, values)) == {b"STORED"}
        assert server.peers()["cached"] == cached
        server.stop()
        again = self.start(*self.flags)
        with again.connect() as client:
            assert read_all(client, values) == values and again.log() == ""
        return len(left), server.log()


@pytest.fixture(params=["--warm", "-e"])
def closed(request, start, name, tmp_path):
    if request.param == "-e":
        return Closed(start, [*SMALL, "-e", tmp_path / "items"], tmp_path / "items")
    return Closed(start, [*SMALL, "--name", name, "--warm"],
                  f"/dev/shm/skerry-{name}/cached.items")


def test_a_flipped_bit_in_a_value_is_a_miss(closed):
    closed.flip(closed.path.read_bytes().index(key_of(1234)) + 50)
    left, log = closed.reopen()
    assert len(VALUES) - 25 < left < len(VALUES) and "is damaged" in log and f"kept {left}." in log


def test_flipped_bits_and_zeroed_pages_cost_only_the_items_near_them(closed):
    draws = seeded_random(1)
    for _ in range(20):
        closed.flip(draws.randrange(128, MEMORY), draws.randrange(8))
        closed.write(4096 * draws.randrange(2, MEMORY // 4096), bytes(4096))
    closed.write(8192, bytes(4096))  # The shards' states.
    left, log = closed.reopen()
    assert len(VALUES) * 3 // 4 < left < len(VALUES) and "is damaged" in log


@pytest.mark.parametrize("at, data", [
    (0, b"X"), (8, b"\x05"), (12, b"\x80"), (32, bytes(8)), (0, bytes(4096)), (0, b"?" * 100_000),
], ids=["magic", "version", "flush", "seed", "zeroes", "tables"])
def test_a_damaged_header_gives_a_cold_start(closed, at, data):
    closed.write(at, data)
    left, log = closed.reopen()
    assert left == 0 and "starting cold" in log and "damaged header" in log


@pytest.mark.parametrize("size, least, most", [(60, 0, 0), (MEMORY // 2 + 1, 1500, 2000)])
def test_a_file_that_is_cut_short_keeps_what_is_whole(closed, size, least, most):
    os.truncate(closed.path, size)
    left, log = closed.reopen()
    assert least <= left <= most and "cut short" in log


@pytest.fixture
def old_file(tmp_path):
    """Skerry wrote it before files had checksums. With `-M -m 4 -t 1`, it was sent
    `values_of(range(5000))`, refused those that did not fit, and was stopped."""
    data = lzma.decompress((Path(__file__).parent / "data/items-without-checksums.xz").read_bytes())
    (tmp_path / "items").write_bytes(data)
    return tmp_path / "items"


@pytest.mark.parametrize("flags", [[], ["-M"]], ids=str)
def test_a_file_without_checksums_opens_whole(start, old_file, flags):
    values = values_of(range(5000))
    for _ in range(2):
        server = start(*SMALL, "-e", old_file, *flags)
        with server.connect() as client:
            held = read_all(client, values)
        assert len(held) == OLD_COUNT and held.items() <= values.items()
        assert "is damaged" not in server.log()
        server.stop()


def test_a_full_file_without_checksums_takes_overwrites(start, old_file):
    with start(*SMALL, "-e", old_file, "-M").connect() as client:
        values = values_of(range(0, 3000, 3), 1)
        assert set(set_all(client, values)) == {b"STORED"}
        assert read_all(client, values) == values and client.stats()["curr_items"] == OLD_COUNT
        assert client.set(b"new", bytes(1000)) == FULL


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_file_without_checksums_neither_crashes_nor_hangs(start, old_file, seed):
    draws, data = seeded_random(seed), bytearray(old_file.read_bytes())
    for _ in range(300):
        data[draws.randrange(128, draws.choice([10_000, MEMORY]))] ^= 1 << draws.randrange(8)
    for at in draws.sample(range(4096, MEMORY, 4096), 10):
        data[at:at + 4096] = bytes(4096)
    old_file.write_bytes(data)
    server = start(*SMALL, "-e", old_file)
    cached = server.peers()["cached"]
    with server.connect() as client:
        assert len(read_all(client, VALUES)) > 500
        for version in (1, 2, 3):
            assert set(set_all(client, values := values_of(range(2500), version))) == {b"STORED"}
        assert read_all(client, values_of(range(2000, 2500))).items() <= values.items()
    assert server.peers()["cached"] == cached and "is damaged" in server.log()


@pytest.fixture
def memcached_on():
    """Starts a real memcached with `-e`, and returns its process and a client."""
    processes = []

    def start_one(path):
        port = free_port()
        processes.append(subprocess.Popen([
            os.environ.get("SKERRY_MEMCACHED", "memcached"), "-l", "127.0.0.1", "-p", str(port),
            "-e", path, *(["-u", "root"] if os.geteuid() == 0 else [])]))
        wait_until(lambda: accepts(port) or processes[-1].poll() is not None)
        return processes[-1], Client(port)

    yield start_one
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.parametrize("ending", [signal.SIGUSR1, signal.SIGKILL], ids=str)
@pytest.mark.parametrize("count", [1, 2500])
def test_memcacheds_own_file_gives_a_cold_start(start, memcached_on, tmp_path, ending, count):
    path = tmp_path / "items"
    process, client = memcached_on(path)
    set_all(client, values_of(range(count)) | dict.fromkeys(
        map(key_of, range(9000, 9000 + count // 100)), bytes(700_000)))
    process.send_signal(ending)
    process.wait(MAX_WAIT)
    assert (tmp_path / "items.meta").exists() == (ending == signal.SIGUSR1)

    server = start("-e", path)
    with server.connect() as client:
        assert read_all(client, VALUES) == {} and set(set_all(client, VALUES)) == {b"STORED"}
    assert "starting cold" in server.log() and "is memcached's" in server.log()
    server.stop()
    assert not (tmp_path / "items.meta").exists()
    assert read_all(memcached_on(path)[1], VALUES) == {}


def test_the_file_of_a_running_memcached_is_refused(refusal, memcached_on, tmp_path):
    _, client = memcached_on(tmp_path / "items")
    client.set(b"key", b"value")
    assert "running memcached" in refusal("-e", tmp_path / "items")
    assert client.get(b"key") == b"value"


def test_any_other_file_is_refused_untouched(refusal, tmp_path):
    (tmp_path / "items").write_bytes(data := seeded_random(1).randbytes(MEMORY))
    (tmp_path / "items.meta").write_text("notes")
    assert "not a Skerry file" in refusal(*SMALL, "-e", tmp_path / "items")
    assert (tmp_path / "items").read_bytes() == data and (tmp_path / "items.meta").exists()
