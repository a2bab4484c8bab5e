"""What `skerry` tells a service manager."""

import os
import signal
import socket
from pathlib import Path

import pytest

from harness import (MAX_WAIT, Process, accepts, children_of, free_port, is_running, stopped,
                     wait_until)

pytestmark = pytest.mark.unsanitized


class Manager:
    def __init__(self, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind("\0" + address[1:] if address.startswith("@") else address)
        self.socket.settimeout(MAX_WAIT)
        self.environment = {**os.environ, "NOTIFY_SOCKET": address}

    def receive(self):
        return dict(line.split("=", 1) for line in self.socket.recv(4096).decode().splitlines())

    def is_silent(self):
        self.socket.setblocking(False)
        try:
            return not self.socket.recv(4096)
        except BlockingIOError:
            return True
        finally:
            self.socket.settimeout(MAX_WAIT)


@pytest.fixture
def manager(name):
    return Manager(f"@{name}")


@pytest.mark.parametrize("kind", ["path", "abstract"])
def test_skerry_notifies_when_ready_and_when_stopping(start, name, tmp_path, kind):
    manager = Manager(f"@{name}" if kind == "abstract" else str(tmp_path / "notify"))
    server = start(env=manager.environment)
    assert manager.receive() == {"READY": "1", "MAINPID": str(server.process.pid),
                                 "STATUS": server.start_line.strip().split(": ", 1)[1]}
    assert manager.is_silent()
    cached = server.peers()["cached"]
    with stopped(cached):
        server.process.terminate()
        assert manager.receive()["STOPPING"] == "1"
    server.stop()
    assert not is_running(cached) and manager.is_silent()


def test_skerry_is_not_ready_while_a_peer_is_starting(programs, manager, name, tmp_path):
    """The frontend is a script here, which waits for a word before it becomes the real one."""
    os.mkfifo(gate := tmp_path / "gate")
    (tmp_path / "skerry").write_bytes((programs.folder / "skerry").read_bytes())
    (tmp_path / "skerry-cached").symlink_to(programs.folder / "skerry-cached")
    (tmp_path / "skerry-frontend").write_text(f"""#!/bin/bash
        [[ $* == *--check ]] || read -r <'{gate}'
        exec '{programs.folder}/skerry-frontend' "$@"
    """)
    for program in "skerry", "skerry-frontend":
        (tmp_path / program).chmod(0o755)
    port = free_port()
    server = Process([tmp_path / "skerry", "-p", port, "--name", name], env=manager.environment)
    try:
        with gate.open("w"):
            assert manager.is_silent() and not accepts(port)
        assert manager.receive()["READY"] == "1" and accepts(port)
    finally:
        server.stop()


def test_a_server_that_cannot_start_says_nothing(start, programs, manager):
    result = programs.run("skerry", "-p", free_port(), "--name", start().name,
                          wrapper=["env", "NOTIFY_SOCKET=" + manager.environment["NOTIFY_SOCKET"]])
    assert result.returncode == 1 and manager.is_silent()


def test_a_daemon_names_the_process_that_stays(programs, manager, name, tmp_path):
    result = programs.run("skerry", "-d", "-P", tmp_path / "pid", "-p", free_port(), "--name", name,
                          wrapper=["env", "NOTIFY_SOCKET=" + manager.environment["NOTIFY_SOCKET"]])
    assert result.returncode == 0, result.stderr
    pid = int((tmp_path / "pid").read_text())
    os.kill(pid, signal.SIGTERM)
    assert manager.receive()["MAINPID"] == str(pid)
    wait_until(lambda: not is_running(pid))


def test_no_peer_learns_of_the_socket(new_ring, manager):
    """A provisioner has the replicator's environment."""
    node = new_ring().add(env={**manager.environment, "OTHER": "kept"})
    peers = children_of(node.process.pid)
    assert node.peers()["replicator"] in peers
    for pid in peers:
        environment = Path(f"/proc/{pid}/environ").read_bytes()
        assert b"OTHER=kept" in environment and b"NOTIFY_SOCKET=" not in environment


@pytest.mark.parametrize("address", ["{folder}/absent", "relative", "@" + "x" * 108])
def test_a_socket_that_cannot_be_used_costs_only_a_warning(start, tmp_path, address):
    server = start(env={**os.environ, "NOTIFY_SOCKET": address.format(folder=tmp_path)},
                   cwd=tmp_path)
    assert "without telling NOTIFY_SOCKET" in server.log()
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED"
