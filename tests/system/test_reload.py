"""SIGHUP applies a changed configuration file."""

import os
import resource
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from backends import keys_of, read_all, store_all
from harness import MAX_WAIT, free_port, is_running, stats_of, stopped, wait_until
from nbd_client import Nbd
from reloads import ConfigFile, outcomes_of, reload
from traffic import Traffic

MIB = 1 << 20
KEYS = keys_of(500)
NO_CHANGE = "done: no setting has changed"


@pytest.fixture
def config(tmp_path):
    return ConfigFile(tmp_path / "skerry.toml")


def settings_of(server, *names):
    settings = stats_of(server, b"settings")
    return [settings[name] for name in names]


def replaced_since(server, before):
    return {port for port, pid in server.peers().items() if pid != before[port]}


def flags_of(server, port):
    return Path(f"/proc/{server.peers()[port]}/cmdline").read_text().split("\0")


def takes_another_client(server):
    try:
        with server.connect() as client:
            return client.ask(b"mn\r\n") == b"MN"
    except ConnectionError:
        return False


def test_conn_limit_changes_with_only_the_frontend_replaced(start, config):
    config.change(conn_limit=1)
    server = start(*config.flags)
    before = server.peers()
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED" and not takes_another_client(server)
        assert config.reload(server, conn_limit=9) == "done: changed conn-limit"
        assert takes_another_client(server) and client.get(b"k") == b"v"
    assert replaced_since(server, before) == {"frontend"}
    before = server.peers()
    assert reload(server) == NO_CHANGE and server.peers() == before
    server.kill_and_await_successor("frontend")
    assert settings_of(server, "maxconns") == [9]
    assert config.reload(server, conn_limit=None) == "done: changed conn-limit"
    assert settings_of(server, "maxconns") == [1024]


def test_disabling_watch_ends_the_watchers(start, config):
    config.change(conn_limit=9)
    server = start(*config.flags)
    with server.connect() as watcher:
        assert watcher.ask(b"watch\r\n") == b"OK"
        assert config.reload(server, disable_watch=True) == "done: changed disable-watch"
        assert b"item_get" not in watcher.replies.read()


@pytest.mark.unsanitized
def test_a_higher_conn_limit_raises_the_limit_on_open_files(start, config):
    config.change(conn_limit=10)
    server = start(*config.flags, wrapper=["prlimit", "--nofile=300:4000"])
    config.reload(server, conn_limit=2000)
    assert resource.prlimit(server.peers()["frontend"], resource.RLIMIT_NOFILE)[0] > 2000


@pytest.mark.threaded
def test_reloads_under_traffic_drop_no_client_and_lose_no_item(start, config, programs):
    server = start(*config.flags, "-t", 2)
    store_all(server, KEYS, b"kept")
    with Traffic(server.port) as traffic:
        for mib, is_on in (256, True), (48, False):
            assert config.reload(server, memory_limit=mib, disable_evictions=is_on,
                                 no_direct_reads=is_on, disable_flush_all=is_on) == (
                "done: changed disable-evictions, disable-flush-all, memory-limit, no-direct-reads")
            assert settings_of(server, "maxbytes", "evictions", "flush_enabled") == [
                mib * MIB, *(["off", "no"] if is_on else ["on", "yes"])]
            traffic.wait_for_progress()
    server.kill_and_await_successor("cached")
    assert stats_of(server)["limit_maxbytes"] == 48 * MIB
    assert read_all(server, KEYS) == dict.fromkeys(KEYS, b"kept")
    programs.xseg("verify", server.name)


def test_verbosity_changes_with_no_peer_replaced(start, config):
    server = start(*config.flags)
    before = server.peers()
    with server.connect() as client:
        assert client.ask(b"verbosity 1\r\n") == b"OK"
    assert reload(server) == NO_CHANGE and settings_of(server, "verbosity") == [1]
    assert config.reload(server, verbose=2) == "done: changed verbose"
    wait_until(lambda: settings_of(server, "verbosity") == [2])
    assert server.peers() == before
    server.kill_and_await_successor("cached")
    wait_until(lambda: "serving the port cached" in server.log())
    config.reload(server, conn_limit=9)
    assert settings_of(server, "verbosity") == [2]
    config.reload(server, verbose=None)
    wait_until(lambda: settings_of(server, "verbosity") == [0])


def test_what_needs_a_restart_is_named_for_as_long_as_it_differs(start, config, tmp_path):
    server = start(*config.flags)
    waiting = "restart skerry to change backing, backing-size, listen, max-item-size"
    assert config.reload(server, backing=tmp_path / "store", backing_size="1g", listen="127.0.0.2",
                         max_item_size="2m", idle_timeout=500) == (
        f"done: changed idle_timeout; {waiting}")
    assert reload(server) == f"done: {waiting}"
    assert settings_of(server, "item_size_max", "idle_timeout") == [MIB, 500]
    assert config.reload(server, backing=None, backing_size=None, listen=None,
                         max_item_size=None) == NO_CHANGE


def test_a_memcached_conf_is_read_again_and_a_flag_still_wins(start, tmp_path):
    (path := tmp_path / "memcached.conf").write_text("-d\n-c 10\n-R 5\n")
    server = start("--config", path, "-R", 7)
    path.write_text("-d\n-c 20\n-R 6\n-f 1.5\n")
    assert reload(server) == "done: changed conn-limit"
    assert settings_of(server, "maxconns", "reqs_per_event") == [20, 7]


def test_an_invalid_file_changes_nothing(start, config):
    server = start(*config.flags, "-I", "4m")
    before = server.peers()
    for text, cause in [("conn-limit = [", "line 2"),
                        ("conn-limt = 5", "The nearest is conn-limit"),
                        ("conn-limit = 0", "a whole number from 1"),
                        ("replicas = 2", "--replicas needs --backends"),
                        ("conn-limit = 5\nmemory-limit = 4", "-m 4 is too small for -I 4m")]:
        config.path.write_text(f"verbose = 1\n{text}\n")
        outcome = reload(server)
        assert outcome.startswith("refused: ") and cause in outcome
    config.path.unlink()
    assert "No such file" in reload(server)
    os.mkfifo(config.path)
    assert "is not a regular file" in reload(server)
    assert server.peers() == before and settings_of(server, "maxconns", "verbosity") == [1024, 0]


def test_a_limit_that_cached_refuses_stays_old_in_every_peer(start, config):
    config.change(memory_limit=8)
    server = start(*config.flags, "-t", 1)
    store_all(server, KEYS, b"kept")
    before = server.peers()
    failure = "could not replace cached; kept the old memory-limit"
    assert config.reload(server, memory_limit=1024, conn_limit=9) == (
        f"done: changed conn-limit; {failure}")
    assert "too far from -m 1024" in server.log() and replaced_since(server, before) == {"frontend"}
    assert "--memory-limit=8" in flags_of(server, "frontend")
    assert reload(server) == f"done: {failure}"
    server.kill_and_await_successor("cached")
    assert stats_of(server)["limit_maxbytes"] == 8 * MIB
    assert len(read_all(server, KEYS)) == len(KEYS)


def test_a_peer_that_fails_to_start_takes_back_what_others_had_taken(
        start, config, programs, tmp_path):
    for name in "skerry", "skerry-cached":
        shutil.copy(programs.folder / name, tmp_path)
    (frontend := tmp_path / "skerry-frontend").write_text(f"""#!/bin/bash
        [[ $* == *--take-over* ]] && exit 4
        exec '{programs.folder}/skerry-frontend' "$@"
    """)
    frontend.chmod(0o755)
    server = start(*config.flags, program=tmp_path / "skerry")
    before = server.peers()
    with server.connect() as client:
        client.set(b"k", b"v")
        assert config.reload(server, memory_limit=128, disable_cas=True) == (
            "done: changed disable-cas; could not replace frontend; kept the old memory-limit")
        assert client.get(b"k") == b"v" and replaced_since(server, before) == {"cached"}
    assert settings_of(server, "maxbytes", "cas_enabled") == [64 * MIB, "no"]


def test_a_sighup_during_a_reload_is_not_lost(start, config, programs):
    server = start(*config.flags)
    config.change(memory_limit=128)
    with programs.spawn("xseg", "restart", server.name, "frontend") as tool:
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "cached was replaced" in server.log())
        config.change(memory_limit=96, conn_limit=9)
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(outcomes_of(server)) == 2)
        assert tool.wait() == 0
    assert settings_of(server, "maxbytes", "maxconns") == [96 * MIB, 9]


def test_a_new_segment_has_the_new_values(start, config):
    server = start(*config.flags)
    config.reload(server, memory_limit=128, verbose=1)
    with stopped(server.process.pid):
        (server.folder / "control").unlink()
    wait_until(lambda: "the segment was made anew" in server.log())
    assert settings_of(server, "maxbytes", "verbosity") == [128 * MIB, 1]


def test_passwords_change_live_but_are_never_turned_off_or_logged(
        start, config, password_file, tmp_path):
    def logs_in(login):
        with server.connect() as client:
            return client.set(b"k", login) == b"STORED"

    config.change(auth_file=password_file, verbose=2)
    server = start(*config.flags)
    (other := tmp_path / "other").write_text("s3cret\n")
    assert config.reload(server, auth_file=other).startswith("refused: ")
    other.write_text("cy:s3cret\n")
    assert reload(server) == "done: changed auth-file"
    assert logs_in(b"cy s3cret") and not logs_in(b"ann s3cret")
    assert config.reload(server, auth_file=None, conn_limit=9) == (
        "done: changed conn-limit; restart skerry to change auth-file")
    assert not logs_in(b"anything at all")
    other.write_text("di:s3cret\n")
    config.path.write_text("[")  # The passwords are read again all the same.
    assert reload(server).startswith("refused: ")
    wait_until(lambda: logs_in(b"di s3cret"))
    assert "s3cret" not in server.log()


def test_a_new_dialect_is_for_new_clients(start, config):
    server = start(*config.flags)
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED"
        old = server.peers()["frontend"]
        assert config.reload(server, protocol="binary") == "done: changed protocol"
        wait_until(lambda: not is_running(old))
        assert client.get(b"k") == b"v" and not takes_another_client(server)


def test_a_certificate_can_move_to_another_file(start, config, pki):
    def subject():
        with server.connect(tls=pki.client_context()) as client:
            return client.socket.getpeercert()["subject"][0][0][1]

    def files(name):
        return {"ssl_chain_cert": pki.folder / f"{name}.pem", "ssl_key": pki.folder / f"{name}.key"}

    config.change(enable_ssl=True, **files("server"))
    server = start(*config.flags, "--retire-timeout", 1)
    assert config.reload(server, **files("next")).startswith("refused: ") and subject() == "server"
    pki.issue_leaf("next")
    assert reload(server) == "done: changed ssl_chain_cert, ssl_key"
    wait_until(lambda: subject() == "next")


def test_a_proxy_takes_new_servers_but_stays_a_proxy(start, config, backends, name):
    first, second = backends(2)
    config.change(backends=[first.address], near_cache=100, backend_timeout=MAX_WAIT)
    server = start(*config.flags, "--name", name, "--request-timeout", 0)
    assert config.reload(server, backends=[first.address, second.address], replicas=2,
                         near_cache=1) == "done: changed backends, near-cache, replicas"
    wait_until(lambda: store_all(server, [b"k"], b"v") or read_all(second, [b"k"]))
    assert read_all(server, [b"k"]) == {b"k": b"v"}
    for backend in first, second:
        store_all(backend, [b"k"], b"newer")
    wait_until(lambda: read_all(server, [b"k"]) == {b"k": b"newer"})
    assert config.reload(server, backends=None, replicas=None, near_cache=None,
                         backend_timeout=None) == (
        "done: restart skerry to change backend-timeout, backends, near-cache, replicas")
    assert "--replicas=2" in flags_of(server, "proxy")


def test_a_store_volumes_scripts_and_the_monitor_take_new_settings(start, config, tmp_path):
    port = free_port()
    (scripts := tmp_path / "scripts").mkdir()
    (others := tmp_path / "others").mkdir()
    config.change(backing=tmp_path / "store", nbd=port, volume="disk0:4M", http=free_port(),
                  write_policy="writeback", dirty_age=1800, lua_dir=scripts)
    server = start(*config.flags)
    store_all(server, KEYS[:20], b"kept")
    before = server.peers()
    with Nbd(port) as disk:
        disk.write(0, b"dirty")
        assert config.reload(
            server, backing_size="1g", backing_sync="all", write_policy="writethrough",
            volume="disk0:4M,disk1:4M", lua_dir=others, http_keys=True, object_memory=32) == (
            "done: changed backing-size, backing-sync, http-keys, lua-dir, volume, write-policy; "
            "restart skerry to change object-memory")
        assert disk.read(0, 5) == b"dirty"
    assert replaced_since(server, before) == {"filed", "cached", "scriptd", "nbd", "monitor"}
    with Nbd(port, b"disk1") as disk:
        assert disk.read(0, 5) == bytes(5)
    wait_until(lambda: server.programs.report(server.name)["cached"]["dirty_bytes"] == 0)
    assert len(read_all(server, KEYS[:20])) == 20


def test_items_on_flash_outlast_a_new_memory_limit(start, config, tmp_path):
    config.change(memory_limit=16, flash_timeout=600)
    server = start(*config.flags, "-I", "256k", "-o", f"ext_path={tmp_path}/flash:64m")
    store_all(server, keys := KEYS[:150], value := b"v" * 150_000)
    assert config.reload(server, memory_limit=32, flash_timeout=500) == (
        "done: changed flash-timeout, memory-limit")
    assert read_all(server, keys) == dict.fromkeys(keys, value)


@pytest.mark.unsanitized
def test_a_node_of_a_ring_takes_new_settings_and_passes_them_on(new_ring, config, password_file):
    """With a login and no secret, skerry gives the bridge a secret of its own."""
    def logged_in(node):
        client = node.connect()
        assert client.set(b"k", b"ann s3cret") == b"STORED"
        return client

    ring = new_ring("-Y", password_file)
    first, second = ring.add(*config.flags), ring.add()
    before = first.peers()
    with logged_in(first) as client:
        assert {client.set(key, b"kept") for key in KEYS[:50]} == {b"STORED"}
        assert config.reload(first, provisioner="false s3cret", conn_limit=99, weight=5,
                             cpus=min(os.sched_getaffinity(0))) == (
            "done: changed conn-limit, cpus, provisioner; restart skerry to change weight")
        assert replaced_since(first, before) == set(before)
        assert {client.get(key) for key in KEYS[:50]} == {b"kept"}
        assert {client.set(key, b"newer") for key in KEYS[:50]} == {b"STORED"}
    with logged_in(second) as client:
        assert {client.get(key) for key in KEYS[:50]} == {b"newer"}
    assert "--node-flag=--conn-limit=99" in flags_of(first, "replicator")
    assert "s3cret" not in first.log()


def test_the_service_manager_is_told_the_outcome(start, config, name):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        manager.settimeout(MAX_WAIT)
        server = start(*config.flags, env={**os.environ, "NOTIFY_SOCKET": f"@{name}"})
        assert manager.recv(4096).startswith(b"READY=1")
        config.reload(server, threads=3)
        assert manager.recv(4096) == b"STATUS=reload done: restart skerry to change threads\n"


def test_the_report_tells_two_builds_of_one_release_apart(start, programs, tmp_path):
    def build_of(path):
        notes = subprocess.run(["readelf", "-n", path], capture_output=True, text=True).stdout
        return notes.split("Build ID: ")[1].split()[0]

    for name in "skerry", "skerry-cached", "skerry-frontend":
        shutil.copy(programs.folder / name, tmp_path)
    server = start(program=tmp_path / "skerry")
    release = programs.run("skerry", "-V").stdout.split()[1]
    old = build_of(path := tmp_path / "skerry-cached")
    assert f"  release: {release}, build {old[:12]}\n" in programs.xseg("report", server.name)
    program, new = path.read_bytes(), "5a" * (len(old) // 2)
    path.unlink()
    path.write_bytes(program.replace(bytes.fromhex(old), bytes.fromhex(new)))
    path.chmod(0o755)
    assert programs.report(server.name)["cached"]["build"] == old[:12]
    pid = server.peers()["cached"]
    programs.xseg("restart", server.name, "cached")
    wait_until(lambda: not is_running(pid))
    assert [(port["release"], port["build"]) for port in programs.report(server.name).values()] == [
        (release, build_of(tmp_path / "skerry-frontend")[:12]), (release, new[:12])]
