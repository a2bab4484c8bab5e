"""`xseg restart`: replacing a supervised peer with the program that is now on disk."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from harness import is_running, stopped, wait_until
from traffic import Traffic


@pytest.fixture
def installed(programs, tmp_path):
    """A folder of programs that the test may replace."""
    for name in ("skerry", "skerry-cached", "skerry-frontend"):
        shutil.copy(programs.folder / name, tmp_path)
    return tmp_path


def install(path, contents):
    fresh = path.with_suffix(".new")
    fresh.write_bytes(contents)
    fresh.chmod(0o755)
    fresh.rename(path)


def program_of(server, port):
    return Path(f"/proc/{server.peers()[port]}/exe").stat().st_ino


@pytest.mark.threaded
def test_no_client_sees_an_error(start, programs):
    server = start("-t", 2)
    with Traffic(server.port) as traffic:
        for port in ["cached", "frontend"] * 4:
            traffic.wait_for_progress()
            old = server.peers()[port]
            programs.xseg("restart", server.name, port)
            assert server.peers()[port] != old
            wait_until(lambda: not is_running(old))
    programs.xseg("verify", server.name)


@pytest.mark.parametrize("port", ["cached", "frontend"])
def test_a_crash_runs_the_old_program_until_a_restart_has_taken_the_new(
        start, programs, installed, port):
    server = start(program=installed / "skerry")
    path = installed / f"skerry-{port}"

    def program_after_a_crash():
        pid = server.peers()[port]
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: server.peers()[port] != pid)
        return program_of(server, port)

    old = path.stat().st_ino
    install(path, path.read_bytes())
    assert program_after_a_crash() == old
    programs.xseg("restart", server.name, port)
    assert program_of(server, port) == path.stat().st_ino == program_after_a_crash()


@pytest.mark.parametrize("port", ["cached", "frontend"])
@pytest.mark.parametrize("contents, words", [
    (b"not a program", "failed its check"),
    (b"#!/bin/sh\necho no such flag >&2; exit 3\n", 'status 3, saying "no such flag"'),
    (b'#!/bin/sh\ncase "$*" in *--check) exit 0;; esac; exit 4\n', "before it had taken over"),
    (None, "cannot find"),
])
def test_the_old_peer_stays_if_the_new_cannot_take_over(
        start, programs, installed, port, contents, words):
    server = start(program=installed / "skerry")
    before = server.peers()
    path = installed / f"skerry-{port}"
    install(path, contents) if contents else path.unlink()
    with server.connect() as client:
        client.set(b"k", b"v")
        assert words in programs.xseg_refusal("restart", server.name, port)
        assert client.get(b"k") == b"v" and server.peers() == before


@pytest.mark.parametrize("port", ["cached", "frontend"])
def test_a_program_of_another_kind_does_not_take_over(start, programs, installed, port):
    server = start(program=installed / "skerry")
    before = server.peers()
    install(installed / f"skerry-{port}", f"""#!/bin/sh
        case "$*" in *--check) exit 0;; esac
        exec {programs.folder}/skerry-tap --segment {server.name} --port {port} \\
            --supervised --take-over""".encode())
    assert "before it had taken over" in programs.xseg_refusal("restart", server.name, port)
    assert "another place in a pipeline" in server.log()
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED" and server.peers() == before


def test_a_frontend_is_started_if_the_successor_takes_the_port_and_dies(start, programs, installed):
    server = start(program=installed / "skerry")
    old = server.peers()["frontend"]
    # It is the script's child, so skerry does not see that it serves.
    install(installed / "skerry-frontend", f"""#!/bin/sh
        case "$*" in *--check) exit 0;; esac
        {programs.folder}/skerry-stub --segment {server.name} --port frontend \\
            --supervised --take-over
        exit 4""".encode())
    with server.connect() as staying:
        assert staying.set(b"k", b"v") == b"STORED"
        with programs.spawn("xseg", "restart", server.name, "frontend") as tool:
            wait_until(lambda: server.peers()["frontend"] != old)
            os.kill(server.peers()["frontend"], signal.SIGKILL)
            assert "before it had taken over" in tool.communicate()[1]
        with server.connect() as arriving:
            assert arriving.get(b"k") == b"v"
        wait_until(lambda: not is_running(old))
        assert staying.get(b"k") == b"v"


def test_what_cannot_be_restarted_is_refused_with_the_reason(start, join, programs):
    server = start()
    join(server.name, "tap", "tap")
    assert "started by hand" in programs.xseg_refusal("restart", server.name, "tap")
    assert 'no port "absent"' in programs.xseg_refusal("restart", server.name, "absent")
    with stopped(server.peers()["cached"]):
        assert "is stalled" in programs.xseg_refusal("restart", server.name, "cached")


def test_two_restarts_at_once_take_turns(start, programs):
    server = start()
    tools = [programs.spawn("xseg", "restart", server.name, "cached") for _ in range(2)]
    assert [tool.wait() for tool in tools] == [0, 0]
    assert programs.report(server.name)["cached"]["restarts"] == 2
