"""A store whose disk fails to write pages back: ext4 on a loop device, on a tmpfs that is full."""

import contextlib
import errno
import os
import subprocess
from pathlib import Path

import pytest

import nbd_client as wire
from harness import MAX_WAIT, namespace, needs_root, seeded_random, wait_until
from reloads import ConfigFile
from volumes import NO_FLUSH, MIB, Disk

DATA = seeded_random(1).randbytes(64 << 10)
FAILURES = errno.ENOSPC, errno.EIO  # Which it is depends on the kernel.


class ThinDisk:
    """The mounts are private, and the loop device is released when their last process ends."""

    MOUNT = ('mount -t tmpfs -o size=24m tmpfs host && truncate -s 64m host/image && '
             'mkfs.ext4 -q -b 4096 -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 host/image '
             '&& mount -o loop host/image disk && echo mounted && exec cat')

    def __init__(self, folder):
        (folder / "host").mkdir()
        (folder / "disk").mkdir()
        self.holder = subprocess.Popen([*namespace("--mount"), "sh", "-c", self.MOUNT], cwd=folder,
                                       stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if not self.holder.stdout.readline():
            pytest.skip("this machine cannot mount ext4 on a loop device")
        self.wrapper = ["nsenter", "--mount", "--target", str(self.holder.pid)]
        self.store = folder / "disk/store"
        self.seen = Path(f"/proc/{self.holder.pid}/root{folder}")

    def back_all_but_the_free_blocks(self):
        """Only writes of new data are to fail, and none of the file system's own."""
        report = subprocess.run(["dumpe2fs", self.seen / "host/image"], text=True,
                                capture_output=True, check=True).stdout
        first_free = int(report.split("  Free blocks: ")[1].split("-")[0])
        with open(self.seen / "host/image", "r+b") as image:
            os.posix_fallocate(image.fileno(), 0, first_free * 4096)

    @contextlib.contextmanager
    def full(self):
        with open(filler := self.seen / "host/filler", "wb", buffering=0) as file:
            with pytest.raises(OSError, match="No space"):
                while True:
                    file.write(bytes(MIB))
        yield
        filler.unlink()

    def on_the_disk(self, offset):
        with open(self.seen / "disk/store/objects/disk0.00000000", "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            return os.pread(file.fileno(), len(DATA), offset)


@pytest.fixture
def thin(tmp_path):
    disk = ThinDisk(tmp_path)
    disk.back_all_but_the_free_blocks()
    yield disk
    disk.holder.communicate(timeout=MAX_WAIT)


@pytest.fixture
def serve(thin, start, name):
    def serve_one(*flags):
        served = Disk(start, thin.store, name, flags, wrapper=thin.wrapper)
        with served.connect() as client:
            client.write(0, b"the file and its name are durable", wire.FUA)
        return served
    return serve_one


def forced_write(client):
    return client.ask(wire.WRITE, 512 << 10, data=DATA, flags=wire.FUA)


def flush(client):
    return client.ask(wire.FLUSH)


@needs_root
@pytest.mark.parametrize("sync", [forced_write, flush])
def test_no_flush_succeeds_until_what_was_lost_is_written_again(thin, serve, sync):
    with serve().connect() as client:
        with thin.full():
            client.write(256 << 10, DATA)
            assert sync(client) in FAILURES
        assert all(flush(client) in FAILURES for _ in range(3))
        client.write(256 << 10, DATA[:4096])
        assert flush(client) in FAILURES
        client.write(256 << 10, DATA)
        assert flush(client) == 0
    assert thin.on_the_disk(256 << 10) == DATA


@needs_root
def test_a_write_back_cache_writes_it_again_by_itself(thin, serve):
    with serve(*NO_FLUSH).connect() as client:
        client.write(256 << 10, DATA)
        with thin.full():
            assert flush(client) in FAILURES
        assert 0 in (flush(client) for _ in range(3))
    assert thin.on_the_disk(256 << 10) == DATA


@needs_root
def test_a_crash_of_filed_does_not_forget_a_loss_and_a_restart_accepts_it(thin, serve, programs):
    served = serve()
    with served.connect() as client:
        with thin.full():
            client.write(256 << 10, DATA)
            assert flush(client) in FAILURES
        served.kill("filed")
        assert all(flush(client) in FAILURES for _ in range(3))
        programs.xseg("restart", served.server.name, "filed")
        assert 0 in (flush(client) for _ in range(3))


@needs_root
def test_a_reload_that_replaces_filed_accepts_no_loss(thin, serve, tmp_path):
    config = ConfigFile(tmp_path / "skerry.toml")
    served = serve(*config.flags)
    with served.connect() as client:
        with thin.full():
            client.write(256 << 10, DATA)
            assert flush(client) in FAILURES
        assert config.reload(served.server, backing_size="1g") == "done: changed backing-size"
        assert all(flush(client) in FAILURES for _ in range(3))
        served.xseg("restart", "filed")
        assert 0 in (flush(client) for _ in range(3))


@needs_root
def test_a_stop_after_a_loss_fails_and_the_next_start_accepts_it(thin, serve):
    served = serve()
    with served.connect() as client, thin.full():
        client.write(256 << 10, DATA)
        assert flush(client) in FAILURES
    served.server.process.terminate()
    assert served.server.process.wait(MAX_WAIT) == 1
    assert "may be lost" in served.server.log()
    with serve().connect() as client:
        assert 0 in (flush(client) for _ in range(2))


def test_a_forced_write_that_is_refused_fails_the_next_flush_and_no_later_one(disk):
    served = disk()
    with served.connect() as client:
        client.write(0, DATA)
        with served.failing():
            assert client.ask(wire.WRITE, 3 * MIB // 4, data=DATA, flags=wire.FUA) == errno.ENOSPC
        assert [flush(client), flush(client)] == [errno.ENOSPC, 0]


@needs_root
def test_a_set_whose_sync_fails_leaves_the_old_value(thin, start, name):
    def serve_items():
        return start("--backing", thin.store, "--name", name, "--no-cache", wrapper=thin.wrapper)

    server = serve_items()
    with server.connect() as client:
        assert client.set(b"k", b"old") == b"STORED"
        with thin.full():
            assert client.set(b"k", DATA * 8).startswith(b"SERVER_ERROR")
            assert client.get(b"k") == b"old"
        wait_until(lambda: client.set(b"later", DATA) == b"STORED")
    server.stop()
    with serve_items().connect() as client:
        assert client.get(b"k") == b"old" and client.get(b"later") == DATA
