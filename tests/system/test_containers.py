"""What a container takes away: most of /dev/shm, and io_uring."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from harness import children_of, forbid_io_uring, free_port, needs_root, small_shm


def memfds_of(server):
    links = map(os.readlink, Path(f"/proc/{server.process.pid}/fd").iterdir())
    return sorted(link.split()[0] for link in links if link.startswith("/memfd:"))


def fill_past_the_size_of_shm(server):
    with server.connect() as client:
        for i in range(100):
            assert client.set(b"k%d" % i, b"%07d " % i * 125_000) == b"STORED"
        assert all(client.get(b"k%d" % i) == b"%07d " % i * 125_000 for i in range(100))


def test_a_large_cache_starts_with_a_small_shm_and_no_io_uring(start):
    server = start("-m", 1024, wrapper=small_shm("64m"), preexec_fn=forbid_io_uring)
    assert memfds_of(server) == ["/memfd:cached.items"]
    fill_past_the_size_of_shm(server)


@pytest.mark.unsanitized
def test_buffers_that_do_not_fit_go_to_a_memfd_too(start):
    user = "nobody" if os.geteuid() == 0 else "root"  # Others are root in their namespace.
    server = start("-m", 256, "-I", "100m", user=user, wrapper=small_shm("64m"))
    assert memfds_of(server) == ["/memfd:cached.items", "/memfd:transport"]
    fill_past_the_size_of_shm(server)


def test_a_full_shm_is_named_as_the_cause(programs):
    result = subprocess.run([*small_shm("64k"), programs.folder / "skerry", "-p", str(free_port())],
                            capture_output=True, text=True)
    assert result.returncode == 1 and "/dev/shm, which is full" in result.stderr


@needs_root
@pytest.mark.unsanitized
def test_as_the_first_process_on_a_read_only_root(start):
    small_shm("64m")
    inside = 'mount -t tmpfs -o size=64m tmpfs /dev/shm && mount -o remount,bind,ro / && exec "$@"'
    server = start("-m", 256, user="nobody", wrapper=[
        "unshare", "--mount", "--pid", "--fork", "--mount-proc", "sh", "-c", inside, "sh"])
    fill_past_the_size_of_shm(server)
    with server.connect() as client:
        assert client.stats()["pid"] == 1
    os.kill(children_of(server.process.pid)[0], signal.SIGTERM)
    assert server.process.wait() == 0
