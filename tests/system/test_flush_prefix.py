"""`flush_prefix`, in each mode."""

import os
import signal

import pytest

from backends import keys_of, read_all, store_all
from harness import stats_of, stopped, store_command, wait_until
from rings import SHORT_LEASE
from scripts import EXAMPLES, call, folder_with

OLD, OTHER = keys_of(600, b"user:"), keys_of(50, b"use")
TOO_MANY = b"SERVER_ERROR too many flushed prefixes are pending; try again later"


def flush(server, prefix):
    with server.connect() as client:
        return client.ask(b"flush_prefix %s\r\n" % prefix)


def dumped(server):
    with server.connect() as client:
        client.send(b"lru_crawler mgdump all\r\n")
        return {line.split()[1] for line in client.lines_until(b"EN") if line != b"OK"}


def fill_and_flush(server):
    """Returns the items that have to be left."""
    store_all(server, OLD + OTHER, b"old")
    assert flush(server, b"user:") == b"OK"
    store_all(server, OLD[:10], b"new")
    return dict.fromkeys(OLD[:10], b"new") | dict.fromkeys(OTHER, b"old")


def wait_until_swept(server):
    wait_until(lambda: stats_of(server)["pending_prefixes"] == 0)


@pytest.mark.parametrize("flags", [[], ["-M", "-C"], ["--backing"]], ids=["memory", "M", "store"])
def test_no_command_finds_a_flushed_item_and_later_ones_stay(start, tmp_path, flags):
    server = start("-t", 2, *flags, *[tmp_path / "store"] * ("--backing" in flags))
    store_all(server, OLD + OTHER, b"1")
    with server.connect() as client:
        assert client.ask(b"ms user: 1 E99999999999999999\r\n1\r\n") == b"HD"
        steps = [(b"get user:", b"END"), (b"add %s 0 0 1\r\n2", b"STORED"),
                 (b"replace %s 0 0 1\r\n2", b"NOT_STORED"), (b"gat 9 %s", b"END"),
                 (b"append %s 0 0 1\r\n2", b"NOT_STORED"), (b"cas %s 0 0 1 1\r\n2", b"NOT_FOUND"),
                 (b"incr %s 1", b"NOT_FOUND"), (b"touch %s 9", b"NOT_FOUND"), (b"me %s", b"EN"),
                 (b"delete %s", b"NOT_FOUND"), (b"ms %s 1 E1\r\n2", b"HD")]
        client.send(b"flush_prefix user: noreply\r\n" + b"".join(
            command.replace(b"%s", key) + b"\r\n" for (command, _), key in zip(steps, OLD)))
        assert [client.line() for _ in steps] == [reply for _, reply in steps]
    left = {OLD[1]: b"2", OLD[10]: b"2"} | dict.fromkeys(OTHER, b"1")
    assert dumped(server) == left.keys() and read_all(server, OLD + OTHER) == left
    wait_until_swept(server)
    stats = stats_of(server)
    assert (stats["curr_items"], stats["cmd_flush_prefix"], stats["cmd_flush"]) == (len(left), 1, 0)
    assert read_all(server, OLD + OTHER) == left


def test_bad_commands_and_F_flush_nothing(start):
    with start().connect() as client:
        assert client.set(b"a" * 250, b"v") == b"STORED"
        for words in b"", b"a b", b"a b noreply\r\nflush_prefix", b"a" * 251:
            assert client.ask(b"flush_prefix %s\r\n" % words) == (
                b"CLIENT_ERROR flush_prefix takes one prefix of 1 to 250 bytes")
        assert client.ask(b"flush_prefix noreply\r\n") == b"OK" and client.get(b"a" * 250) == b"v"
        assert client.ask(b"flush_prefix %s\r\n" % (b"a" * 250)) == b"OK"
        assert client.get(b"a" * 250) is None
    with start("-F").connect() as client:
        assert client.set(b"a", b"v") == b"STORED"
        assert client.ask(b"flush_prefix a\r\n") == b"CLIENT_ERROR flush_prefix not allowed"
        assert client.get(b"a") == b"v"


def test_a_proxy_refuses_it_by_name(backends, proxied):
    proxy = proxied(backends(1))
    store_all(proxy, OTHER, b"v")
    assert b"CLIENT_ERROR a proxy does not support flush_prefix" in flush(proxy, b"u" * 250)
    assert len(read_all(proxy, OTHER)) == len(OTHER)


@pytest.mark.parametrize("memory", [16, 32, 1024], ids=["same", "grown", "copied"])
def test_it_holds_through_a_kill_and_a_warm_start(start, name, memory):
    server = start("--name", name, "--warm", "-m", 16, start_new_session=True)
    left = fill_and_flush(server)
    os.killpg(server.process.pid, signal.SIGKILL)
    server.kill()
    server = start("--name", name, "--warm", "-m", memory)
    assert read_all(server, OLD + OTHER) == left
    wait_until_swept(server)
    assert stats_of(server)["curr_items"] == len(left)


def test_it_holds_through_kills_and_a_restart_on_a_store(start, name, tmp_path):
    flags = ["--name", name, "--backing", tmp_path / "store", "--object-memory", 1]
    server = start(*flags)
    left = fill_and_flush(server)
    server.kill_and_await_successor("filed")
    server.kill_and_await_successor("cached")
    assert read_all(server, OLD[:20] + OTHER) == left
    server.stop()
    server = start(*flags)
    wait_until_swept(server)
    assert stats_of(server)["curr_items"] == len(left) and read_all(server, OLD + OTHER) == left
    wait_until(lambda: not (tmp_path / "store" / "log" / "prefixes").exists())


def test_prefixes_stay_pending_until_flash_is_swept_and_have_a_limit(start, name, tmp_path):
    server = start("--name", name, "-t", 2, "-m", 16, "-I", "256k", "--flash-timeout", 600,
                   "-o", f"ext_path={tmp_path}/flash:128m")
    old, new = b"o" * 20_000, b"n" * 20_000
    store_all(server, OTHER + OLD, old)
    store_all(server, fillers := keys_of(100, b"filler"), b"f" * 150_000)
    wait_until(lambda: stats_of(server)["extstore_io_queue"] == 0)
    assert stats_of(server)["extstore_objects_used"] >= len(OTHER + OLD)
    with stopped(server.peers()["filed"]), server.connect() as client:
        assert flush(server, b"user:") == b"OK"
        assert read_all(server, OLD[:100]) == {}
        client.send(b"".join(b"flush_prefix %d:\r\n" % number for number in range(1023)))
        assert {client.line() for _ in range(1023)} == {b"OK"}
        assert stats_of(server)["pending_prefixes"] == 1024
        assert flush(server, b"u" * 250) == TOO_MANY and flush(server, b"user:") == b"OK"
        os.kill(server.peers()["cached"], signal.SIGKILL)
    store_all(server, OLD[:10], new)
    assert dumped(server) == {*OLD[:10], *OTHER, *fillers}
    store_all(server, fillers, b"g" * 150_000)
    wait_until_swept(server)
    assert stats_of(server)["curr_items"] == 10 + len(OTHER) + len(fillers)
    assert read_all(server, OLD + OTHER) == dict.fromkeys(OLD[:10], new) | dict.fromkeys(OTHER, old)


def test_it_drops_lua_objects_and_passes_the_hooks_that_it_overlaps(start, tmp_path):
    guard = 'hook("kept:", function(c) if c.op == "flush" then refuse(c.key) end end)'
    server = start("--lua-dir", folder_with(tmp_path / "lua", guard=guard,
                                            counter=(EXAMPLES / "counter.lua").read_text()))
    with server.connect() as client:
        assert call(client, "counter:add:a:5") == call(client, "counter:add:b:5") == "5"
        client.send(store_command(b"kept:a", b"v") + b"flush_prefix counter$a\r\n")
        assert (client.line(), client.line()) == (b"STORED", b"OK")
        assert (call(client, "counter:add:a:1"), call(client, "counter:add:b:1")) == ("1", "6")
        assert flush(server, b"ke") == b"CLIENT_ERROR kept:"
        assert flush(server, b"kept:a") == b"CLIENT_ERROR kept:a"
        assert client.get(b"kept:a") == b"v"


def test_any_node_of_a_ring_flushes_every_copy(new_ring):
    ring = new_ring()
    nodes = ring.grow(2)
    for node in nodes:
        left = fill_and_flush(node)
        assert all(read_all(each, OLD + OTHER) == left for each in nodes)
    nodes.append(ring.add())
    for node in nodes:
        assert read_all(node, OLD + OTHER) == left
        wait_until_swept(node)
    assert dumped(nodes[-1]) <= left.keys()


@pytest.mark.unsanitized
def test_a_node_that_was_stopped_brings_nothing_back(new_ring):
    ring = new_ring(lease=SHORT_LEASE)
    first, second, third = ring.grow(3)
    store_all(first, OLD + OTHER, b"old")
    with first.paused():
        wait_until(lambda: flush(second, b"user:") == b"OK")
        store_all(third, OLD[:10], b"new")
    ring.wait_for_health(3)
    left = dict.fromkeys(OLD[:10], b"new") | dict.fromkeys(OTHER, b"old")
    assert all(read_all(node, OLD + OTHER) == left for node in (first, second, third))
