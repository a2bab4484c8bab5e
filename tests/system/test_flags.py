"""memcached's flags, and configuration files."""

import os
import re
import shutil
import signal
import socket
import stat
import subprocess
import time
from pathlib import Path

import pytest

from binary import Op, ask, packet
from harness import Client, accepts, free_port, is_running, store_command, wait_until


@pytest.mark.unsanitized
def test_every_flag_and_option_of_memcached_is_known(programs):
    usage = subprocess.check_output(["memcached", "-h"], text=True)
    ours = programs.run("skerry", "-h").stdout
    flags = re.findall(r"^(-[a-zA-Z])(?:,? +(--[a-z_-]+))?[ =]", usage, re.MULTILINE)
    assert len(flags) > 35
    assert all(f" {short}," in ours and long in ours for short, long in flags)
    options = re.findall(r"^ +- (\w+):", usage, re.MULTILINE)
    assert len(options) > 40
    for option in options:
        assert "no setting" not in programs.run("skerry", "--check-config", "-o", option).stderr


def test_flags_as_charts_pass_them(start):
    server = start("-m 32", "-c 77", "-I 2m", "-U 0", "--extended=modern,track_sizes", "-f", 1.1,
                   "-n 72", "-o", "no_lru_crawler,hashpower=20", "-b", 99, "-R", 5, "-L", "-r")
    with server.connect() as client:
        settings = client.stats(b"settings")
        client.send(b"mn\r\nmg k\r\n" * 100)
        assert [client.line() for _ in range(200)] == [b"MN", b"EN"] * 100
    names = "maxbytes maxconns item_size_max track_sizes tcp_backlog reqs_per_event tcpport"
    assert [settings[name] for name in names.split()] == [
        32 << 20, 77, 2 << 20, "yes", 99, 5, server.port]
    (line,) = server.log().splitlines()
    assert all(name in line for name in ("modern", "slab-growth-factor", "lru_crawler"))


def test_the_default_is_loopback_unless_it_is_called_memcached(start, programs, tmp_path):
    assert "loopback only; add -l" in start().start_line
    (tmp_path / "memcached").symlink_to(programs.folder / "skerry")
    # In a network of its own, so that nothing outside can reach it.
    wrapper = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0)]
    if subprocess.run([*wrapper, "true"], capture_output=True).returncode != 0:
        pytest.skip("this machine allows no network namespace")
    server = start(program=tmp_path / "memcached", wrapper=wrapper)
    assert f"0.0.0.0:{server.port}" in server.start_line and "loopback" not in server.start_line


def test_each_address_may_have_its_own_port_and_be_ipv6(start):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    other = free_port()
    server = start("-l", f"::1,[::1]:{other}", "-l", f"localhost:{other}")
    for host, port in (("::1", server.port), ("::1", other), ("127.0.0.1", other)):
        with Client(port, host) as client:
            assert client.set(b"k", b"v") == b"STORED"
    assert not accepts(server.port)


def test_a_unix_socket(start, refusal, tmp_path):
    path = tmp_path / "socket"
    start("-s", path).kill()
    server = start("-s", path, "-a", "0660")
    assert stat.S_IMODE(path.stat().st_mode) == 0o660 and not accepts(server.port)
    assert "no server has it" in refusal("-s", path)
    with Client(path) as client:
        assert client.set(b"k", b"v") == b"STORED"
        assert f"unix:{path}" in client.stats(b"conns").values()
    server.stop()
    assert not path.exists()
    path.write_text("precious")
    assert "cannot listen" in refusal("-s", path) and path.read_text() == "precious"


def test_two_sockets_in_one_place_are_refused_before_anything_starts(refusal, start, tmp_path):
    port, ring = free_port(), tmp_path / "ring.json"
    node = "--ring", f"file:{ring}", "--ring-listen"
    volume = "--backing", tmp_path / "store", "--volume", "a:8m", "--nbd"
    for flags in ((*node, port), (*volume, port), ("--http", port),
                  (*node, free_port(), "--dns-name", "ring.test", "--dns", port)):
        assert (f"127.0.0.1:{port} ({flags[-2]}) overlaps 127.0.0.1:{port} (-l, -p)"
                in refusal("-p", port, *flags))
    assert "(--http) overlaps" in refusal(*node, port, "--http", port)
    assert "overlaps 127.0.0.1:" in refusal("--check-config", "-l", "127.0.0.1,0.0.0.0")
    (tmp_path / "link").symlink_to(tmp_path)
    assert "its own path" in refusal("-s", tmp_path / "s", *volume, tmp_path / "link/s")
    assert not ring.exists() and not (tmp_path / "store").exists()
    assert "(HTTP)" in start("-l", f"127.0.0.1:{port}", "--http", f"127.0.0.2:{port}").start_line


def test_an_address_that_is_repeated_counts_once(start, refusal, pki, tmp_path):
    node = start("-l", "localhost,127.0.0.1", "--ring", f"file:{tmp_path}/ring.json",
                 "--ring-listen", free_port())
    assert node.start_line.count(f"127.0.0.1:{node.port}") == 1
    for places in "notls:127.0.0.1,127.0.0.1", "127.0.0.1,notls:127.0.0.1":
        assert "both with TLS and without" in refusal(*pki.flags(), "-l", places)


def test_a_daemon_returns_once_it_serves_or_with_the_reason(programs, refusal, tmp_path):
    port, pid_file = free_port(), tmp_path / "pid"
    assert programs.run("skerry", "-d", "-p", port, "-P", pid_file).returncode == 0
    pid = int(pid_file.read_text())
    try:
        with Client(port) as client:
            assert client.stats()["pid"] == pid == os.getsid(pid)
        assert "choose another with -p" in refusal("-d", "-p", port)
    finally:
        os.kill(pid, signal.SIGTERM)
    wait_until(lambda: not is_running(pid))
    assert not pid_file.exists()


@pytest.mark.parametrize("command", [b"shutdown", b"shutdown graceful"])
def test_shutdown_stops_the_whole_server(start, command):
    server = start("-A")
    with server.connect() as client:
        assert client.ask(b"shutdown now\r\n") == b"CLIENT_ERROR invalid shutdown mode"
        assert client.ask(command + b"\r\n") == b""
    assert server.process.wait() == 0 and not server.folder.exists()


def test_commands_can_be_turned_off(start):
    server = start("-F", "-X", "-W", "-C")
    with server.connect() as client, server.connect() as binary:
        client.set(b"k", b"v")
        assert client.ask(b"flush_all\r\n") == b"CLIENT_ERROR flush_all not allowed"
        assert ask(binary, packet(Op.FLUSH)).status == 0x20
        assert client.ask(b"stats cachedump 1 0\r\n") == b"CLIENT_ERROR stats cachedump not allowed"
        assert client.ask(b"lru_crawler metadump all\r\n") == b"ERROR metadump not allowed"
        assert client.ask(b"watch\r\n") == b"CLIENT_ERROR watch commands not allowed"
        assert client.ask(b"mg k c\r\n") == b"HD c0"
        assert client.ask(b"cas k 0 0 1 0\r\nw\r\n") == b"EXISTS"


def test_one_protocol_can_be_chosen(start):
    with start("-B", "ascii").connect() as client:
        assert client.ask(packet(Op.VERSION) + b"\r\n") == b"ERROR"
    with start("-B", "binary").connect() as client:
        assert ask(client, packet(Op.VERSION)).value == b"1.6.45"
        assert client.ask(b"version\r\n") == b""


def test_without_evictions_a_full_cache_refuses_stores(start):
    full = b"SERVER_ERROR out of memory storing object"
    with start("-M", "-m", 4, "-t", 1).connect() as client:
        replies = [client.set(b"k%d" % i, b"v" * 10_000) for i in range(500)]
        stored = replies.index(full)
        # After the first refusal, another shard may still have room in the slab that it has begun.
        assert stored > 335 and replies[stored + 50:] == [full] * (450 - stored)
        assert client.set(b"k1", b"v" * 500_000, verb=b"append") == full
        assert client.set(b"k0", b"v" * 500_000) == full
        assert client.get(b"k0") is None
        assert all(client.get(b"k%d" % i) == b"v" * 10_000 for i in range(1, stored))
        client.send(b"".join(b"delete k%d noreply\r\n" % i for i in range(0, stored, 2)))
        assert client.set(b"new", b"v" * 500_000) == b"STORED"
        assert client.stats()["evictions"] == 0


def test_an_idle_connection_is_closed_and_not_early(start):
    server = start("-o", "idle_timeout=1")
    with server.connect() as not_reading:
        not_reading.send(store_command(b"k", b"v" * 900_000) + b"get k\r\n" * 500)
        started = time.monotonic()
        with server.connect() as client:
            assert client.replies.read() == b""
        assert time.monotonic() - started >= 1
        with server.connect() as client:
            wait_until(lambda: client.stats()["curr_connections"] == 1)
            assert client.stats()["idle_kicks"] == 2


def test_a_delimiter_turns_on_counting_by_prefix(start):
    with start("-D", "/").connect() as client:
        client.send(store_command(b"a/1", b"v") + b"mg IAov b\r\nstats detail dump\r\n")
        assert list(client.lines_until(b"END")) == [
            b"STORED", b"EN", b"PREFIX %20%0A get 1 hit 0 set 0 del 0",
            b"PREFIX a get 0 hit 0 set 1 del 0"]


def test_flags_win_over_a_toml_file(start, tmp_path):
    config = tmp_path / "skerry.toml"
    config.write_text("memory-limit = 16\nconn-limit = 5\n[extended]\nidle_timeout = 900\n")
    with start("-c", 7, "--config", config).connect() as client:
        settings = client.stats(b"settings")
    assert [settings[name] for name in ("maxbytes", "maxconns", "idle_timeout")] == [
        16 << 20, 7, 900]


def test_debians_memcached_conf_unchanged(start, tmp_path):
    config = Path(shutil.which("memcached")).parents[1] / "share/memcached/memcached.conf.default"
    assert {"-d", "-m 64"} <= set(config.read_text().splitlines())
    log = tmp_path / "log"
    server = start("--config", config, "--logfile", log, "-P", tmp_path / "pid", "-v")
    assert (tmp_path / "pid").read_text() == f"{server.process.pid}\n"  # It did not detach.
    assert "127.0.0.1" in server.start_line and "serving the port cached" in log.read_text()


def test_checking_starts_nothing(start, programs, refusal, tmp_path):
    server = start()
    assert programs.run("skerry", "--check-config", "-p", server.port).returncode == 0
    (tmp_path / "bad.toml").write_text("# A note.\nthreds = 2\n")
    assert re.search("line 2: .*threds.*threads",
                     refusal("--check-config", "--config", tmp_path / "bad.toml"))
    assert "Raise -m" in refusal("--check-config", "-m", 1)
    assert "No such file" in refusal("--config", tmp_path / "absent")
