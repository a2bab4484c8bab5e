"""`--warm` and `-e`: items that outlive `skerry`."""

import hashlib
import os
import signal
import subprocess
import time

import pytest

from harness import free_port, small_shm, wait_until

VALUES = {b"k%d" % i: b"%d" % i * (i * 100) for i in range(1, 100)}


@pytest.fixture(params=["--warm", "-e"])
def warm(request, name, tmp_path):
    """The flags, and the file that holds the items."""
    if request.param == "-e":
        return ["--name", name, "-e", tmp_path / "items"], tmp_path / "items"
    return ["--name", name, "--warm"], f"/dev/shm/skerry-{name}/cached.items"


def fill(server):
    with server.connect() as client:
        for key, value in VALUES.items():
            assert client.set(key, value) == b"STORED"
    return server


def held_by(server):
    with server.connect() as client:
        return {key: value for key in VALUES if (value := client.get(key))}


def digest_of(path):
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "md5").digest()


def test_items_outlive_a_clean_stop_and_a_kill_of_every_process(start, warm):
    flags, _ = warm
    fill(start(*flags)).stop()
    server = start(*flags, "-t", 3, start_new_session=True)
    assert held_by(server) == VALUES
    with server.connect() as client:
        assert client.ask(b"delete k1\r\n") == b"DELETED"
    os.killpg(server.process.pid, signal.SIGKILL)
    server.kill()
    assert held_by(start(*flags)).items() == VALUES.items() - {(b"k1", VALUES[b"k1"])}


def test_expiry_runs_while_it_is_down_and_no_cas_comes_twice(start, warm):
    flags, _ = warm
    server = start(*flags)
    with server.connect() as client:
        expiry = client.stats()["time"] + 2
        client.set(b"brief", b"v", exptime=expiry)
        cas = client.ask(b"ms lasting 1 T1000 c\r\nv\r\n")
    server.stop()
    wait_until(lambda: time.time() > expiry)
    with start(*flags).connect() as client:
        assert client.get(b"brief") is None
        assert client.ask(b"mg lasting c\r\n") == cas
        assert int(client.ask(b"mg lasting t\r\n")[4:]) in range(1, 1000)
        assert int(client.ask(b"ms lasting 1 c\r\nv\r\n")[4:]) > int(cas[4:])


def test_without_the_flag_a_start_is_cold(start, name):
    fill(start("--name", name, "--warm")).stop()
    server = start("--name", name)
    assert held_by(server) == {}
    server.stop()
    assert not server.folder.exists()


def test_an_unusable_file_is_refused_untouched_unless_warm_is_try(start, refusal, warm):
    flags, path = warm
    fill(start(*flags)).stop()
    with open(path, "r+b") as file:
        file.write(b"SKYITEMS\x63".ljust(128, b"\0"))
    before = digest_of(path)
    message = refusal(*flags)
    assert "layout version 99" in message and "--warm=try" in message and digest_of(path) == before

    server = start(*flags, "--warm=try")
    assert held_by(server) == {} and "starting cold" in server.log()
    fill(server).stop()
    assert held_by(start(*flags, "--warm=try")) == VALUES


def test_two_servers_cannot_share_a_file(start, refusal, tmp_path):
    server = fill(start("-e", tmp_path / "items"))
    assert "in use by another server" in refusal("-e", tmp_path / "items")
    assert held_by(server) == VALUES


def test_a_warm_cache_must_fit_in_shm(programs):
    result = subprocess.run([*small_shm("64m"), programs.folder / "skerry", "--warm", "-m", "100",
                             "-p", str(free_port())], capture_output=True, text=True)
    assert result.returncode == 1 and "in /dev/shm, which has 64 MiB free" in result.stderr
