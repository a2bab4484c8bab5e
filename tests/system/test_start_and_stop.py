"""How `skerry` starts, refuses to start, and stops."""

import os
import pwd
import re
import signal
import socket
from pathlib import Path

import pytest

from harness import Client, accepts, is_running, needs_root, wait_until


def test_the_start_line_gives_address_memory_and_segment(start, name):
    server = start("-m", 32, "--name", name)
    assert f"127.0.0.1:{server.port}" in server.start_line and "32 MiB" in server.start_line
    assert server.name == name
    assert {file.stat().st_mode & 0o777 for file in server.folder.iterdir()} == {0o600}
    server.stop()
    assert server.process.stdout.read() == "" and server.log() == ""


def test_help_and_version(programs):
    assert re.fullmatch(r"skerry \d+\.\d+\.\d+\n", programs.run("skerry", "--version").stdout)
    help_text = programs.run("skerry", "--help").stdout
    assert all(f" {flag}" in help_text for flag in "-p -l -m -t -c -I -u -v --name".split())


def test_skerry_listens_on_loopback_or_where_it_is_told(start):
    assert not accepts(start().port, "127.0.0.2")
    port = start("-l", "127.0.0.2,127.0.0.3").port
    assert [accepts(port, f"127.0.0.{i}") for i in (1, 2, 3)] == [False, True, True]


def test_servers_on_one_port_of_two_addresses_get_their_own_segments(start):
    first = start()
    second = start("-l", "127.0.0.2", port=first.port)
    with first.connect() as one, Client(first.port, "127.0.0.2") as other:
        one.set(b"k", b"v")
        assert other.get(b"k") is None and first.name != second.name


def test_threads_are_as_asked_or_suit_the_cores(start, programs):
    def threads(server):
        return [port["threads"] for port in programs.report(server.name).values()]
    assert threads(start("-t", 3)) == [3, 3]
    assert threads(start(wrapper=["taskset", "-c", min(os.sched_getaffinity(0))])) == [1, 1]


def test_verbosity_comes_from_the_flag_and_the_command(start):
    server = start("-vv")
    with server.connect() as client:
        assert client.ask(b"verbosity 0\r\n") == b"OK"
        with server.connect() as other:
            other.stats()
    assert server.log().count("opened a connection from 127.0.0.1") == 1


@pytest.mark.parametrize("flags, words", [
    ("-p 0", "from 1 to 65535"), ("-p 65536", "-p takes"), ("-m 0", "-m takes"),
    ("-m x1", '"x1"'), ("-c 0", "-c takes"),
    ("-I 2g", "from 1k to 1g"), ("-I 100", "from 1k to 1g"), ("--bogus", "--bogus"),
    ("-m 1", "Raise -m to 2"), ("-I 128m", "Raise -m to 256"),
    ("--name ../x", "cannot name"),
    ("-l 192.0.2.1", "an address of this machine"), ("-l 127.0.0.1:x", "no port"),
    ("-U 11211", "UDP"), ("-e /", "for -e"), ("-o ext_path=/x", "FILE:SIZE"),
    ("-o sock_cookie_id=1", "sock_cookie_id"), ("-o idle_timeuot=1", "nearest is idle_timeout"),
    ("-o idle_timeout", "needs a setting and its value"), ("-B udp", "binary"),
    ("--warm=maybe", "true or try"), ("--request-timeout 1h", "takes a time"),
    ("-Z", "ssl_chain_cert"), ("-Y /no/such", "/no/such"),
])
def test_bad_flags_are_refused_with_the_reason(refusal, name, flags, words):
    assert words in refusal(*flags.split())
    assert not Path(f"/dev/shm/skerry-{name}").exists()


def test_a_taken_port_is_refused(refusal):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        assert "choose another with -p" in refusal("-p", holder.getsockname()[1])


def test_a_name_in_use_is_refused_and_its_server_is_unharmed(start, refusal, name):
    with start("--name", name).connect() as client:
        client.set(b"k", b"v")
        assert "is in use" in refusal()
        assert client.get(b"k") == b"v"


def test_a_symlink_in_place_of_the_segment_is_refused(refusal, name, tmp_path):
    (tmp_path / "control").write_text("precious")
    link = Path(f"/dev/shm/skerry-{name}")
    link.symlink_to(tmp_path)
    try:
        assert "is a symlink" in refusal()
    finally:
        link.unlink()
    assert (tmp_path / "control").read_text() == "precious"


def test_a_symlink_in_place_of_one_of_its_files_is_refused(refusal, name, tmp_path):
    (tmp_path / "target").write_text("precious")
    Path(f"/dev/shm/skerry-{name}").mkdir()
    Path(f"/dev/shm/skerry-{name}/control").symlink_to(tmp_path / "target")
    assert "is a symlink" in refusal()
    assert (tmp_path / "target").read_text() == "precious"


@needs_root
@pytest.mark.parametrize("file", ["", "transport"])
def test_another_users_segment_is_refused(start, refusal, name, file):
    server = start("--name", name)
    server.kill()
    os.chown(server.folder / file, pwd.getpwnam("nobody").pw_uid, -1)
    assert "belongs to another user" in refusal()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_a_clean_stop_ends_the_peers_and_removes_the_segment(start, number):
    server = start()
    peers = server.peers().values()
    with server.connect() as client:
        client.set(b"k", b"v")
        server.stop(number)
        assert client.replies.read() == b""
    assert not server.folder.exists() and not any(map(is_running, peers))


def test_a_stop_sends_the_replies_that_were_begun(start):
    value = os.urandom(16 << 20)  # More than a socket holds.

    def arrives():
        server = start("-I", "16m", "-t", 1)
        frontend = server.peers()["frontend"]
        with server.connect() as client:
            assert client.set(b"key", value) == b"STORED"
            assert client.ask(b"get key\r\n") == b"VALUE key 0 %d" % len(value)
            server.process.terminate()
            wait_until(lambda: not is_running(frontend) or "stopping" in server.programs.run(
                "xseg", "report", server.name).stdout)
            rest = client.replies.read()
        assert server.process.wait() == 0
        return rest == value + b"\r\nEND\r\n"

    wait_until(arrives)  # A stop waits only a second, which a busy machine may use up.


def test_ctrl_c_reaches_all_and_still_stops_cleanly(start):
    server = start(start_new_session=True)
    os.killpg(server.process.pid, signal.SIGINT)
    assert server.process.wait() == 0 and server.log() == ""


def test_a_kill_of_skerry_ends_its_peers_and_never_blocks_the_next_start(start):
    server = start()
    for _ in range(3):
        peers = server.peers().values()
        with server.connect() as client:
            assert client.set(b"k", b"v", verb=b"add") == b"STORED"
            server.kill()
        assert server.folder.exists()
        server = start(port=server.port)
        assert not any(map(is_running, peers))
