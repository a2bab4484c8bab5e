"""Listing keys in each mode, and above all through the proxy."""

import base64
import contextlib
import os
import re
import select
import signal
import socket
import subprocess
import sys
import urllib.parse

import pymemcache
import pytest

from backends import keys_of, read_all, store_all
from binary import Op, ask, store_packet
from harness import MAX_WAIT, stopped, wait_until


def metadump(server):
    """The fields of each line, by key. No key may come twice."""
    with server.connect() as client:
        assert client.ask(b"lru_crawler metadump all\r\n") == b"OK"
        lines = [dict(word.split(b"=") for word in line.split())
                 for line in client.lines_until(b"END")]
    found = {urllib.parse.unquote_to_bytes(line[b"key"]): line for line in lines}
    assert len(found) == len(lines)
    return found


def tool(server, *arguments):
    return subprocess.run(["memcached-tool", f"127.0.0.1:{server.port}", *arguments],
                          capture_output=True, timeout=MAX_WAIT, env={**os.environ, "LC_ALL": "C"})


@pytest.mark.parametrize("mode", ["alone", "store", "ring", "proxy", "near cache"])
def test_each_line_of_mgdump_reads_its_item(start, new_ring, backends, proxied, tmp_path, mode):
    server = {"alone": start,
              "store": lambda: start("--backing", tmp_path / "store"),
              "ring": lambda: new_ring().grow(3)[0],
              "proxy": lambda: proxied(backends(3), "--replicas", 2),
              "near cache": lambda: proxied(backends(2), "--near-cache", 600)}[mode]()
    store_all(server, keys := keys_of(100), b"v")
    with server.connect() as client, server.connect() as binary:
        assert ask(binary, store_packet(Op.SET, odd := b"a b\r\nEN", b"v")).status == 0
        assert client.ask(b"lru_crawler mgdump hash\r\n") == b"OK"
        lines = list(client.lines_until(b"EN"))
        assert set(lines) == {b"mg %s b" % base64.b64encode(odd), *(b"mg " + key for key in keys)}
        assert len(lines) == len(set(lines)) or mode == "ring"  # Its cells may still be moving.
        assert {client.ask(line + b" s\r\n") for line in lines} == {b"HD s1"}


def test_mgdump_lists_a_whole_ring_or_fails(new_ring, programs, start):
    nodes = new_ring().grow(3)
    store_all(nodes[0], keys := keys_of(12_000), b"v")
    for node in nodes:
        with node.connect() as client:
            assert client.ask(b"lru_crawler mgdump all\r\n") == b"OK"
            assert set(client.lines_until(b"EN")) == {b"mg " + key for key in keys}
    result = programs.run("skerry", "import", "--from", nodes[0].address, "--to", start().address)
    assert result.returncode == 0 and "one node of a ring" in result.stderr

    nodes[2].crash()
    with nodes[0].connect() as client:
        client.send(b"lru_crawler mgdump all\r\n")
        assert client.replies.read().splitlines()[-1].startswith(b"SERVER_ERROR the ")
    nodes[0].crash()
    nodes[1].crash()


def stalled_mgdump(node):
    """Starts a dump on a connection whose buffers hold little. Returns a file of its lines."""
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)
        connection.settimeout(MAX_WAIT)
        connection.connect((node.host, node.port))
        connection.sendall(b"lru_crawler mgdump all\r\nquit\r\n")
        lines = connection.makefile("rb")
    assert lines.readline() == b"OK\r\n"
    return lines


def test_mgdump_misses_no_key_while_a_node_joins_and_another_leaves(new_ring):
    def check(lines, prefix):
        store_all(node, late := keys_of(100, prefix), b"v")
        with lines:
            *found, last = lines
        assert last == b"EN\r\n"
        listed = {line.split()[1] for line in found}
        assert {key for key in listed if key.startswith(b"k")} == set(keys)
        assert listed & set(late), "the dump was not stalled"

    def copies():
        return sum(stats["curr_items"] + stats["backup_items"]
                   for stats in (each.connect().stats() for each in ring.nodes))

    ring = new_ring()
    store_all(ring.grow(2)[0], keys := keys_of(8000, b"k" * 240), b"v")
    with stalled_mgdump(ring.nodes[0]) as lines:
        listed_first = ring.holders()(lines.readline().split()[1])[0]
    node, = (each for name, each in ring.members().items() if name != listed_first)
    early, later = stalled_mgdump(node), stalled_mgdump(node)
    ring.add()
    wait_until(lambda: copies() <= 2 * len(keys))  # The others have dropped what they gave away.
    check(early, b"joined")
    ring.admin("leave", listed_first)
    check(later, b"left")


def test_a_mgdump_that_too_many_others_have_displaced_ends_with_an_error(new_ring):
    node = new_ring().add()
    store_all(node, keys_of(8000, b"k" * 240), b"v")
    with stalled_mgdump(node) as lines:
        for _ in range(400):  # Far more than are kept, since the first few overlap with it.
            stalled_mgdump(node).close()
        assert lines.read().splitlines()[-1].startswith(b"SERVER_ERROR the dump was lost")


@pytest.mark.threaded
@pytest.mark.parametrize("replicas", [1, 2])
def test_a_proxy_lists_each_key_that_it_serves_once(backends, proxied, replicas):
    servers = backends(3)
    proxy = proxied(servers, "--replicas", replicas, "-t", 2)
    store_all(proxy, keys := keys_of(12_000), b"v", exptime=2_000_000_000)
    store_all(servers[0], strays := keys_of(100, b"stray"), b"v")
    served = read_all(proxy, strays)
    assert 0 < len(served) < len(strays)
    found = metadump(proxy)
    assert set(found) == {*keys, *served}
    with proxy.connect() as client:
        for key in keys[:20]:
            assert client.ask(b"mg %s c\r\n" % key) == b"HD c" + found[key][b"cas"]
            assert found[key][b"exp"] == b"2000000000"
        client.stats(b"sizes_enable")
        assert sum(client.stats(b"sizes").values()) == len(found)


def test_the_keys_of_a_server_that_is_down_or_empty_come_from_their_replicas(backends, proxied):
    servers = backends(3)
    proxy = proxied(servers, "--replicas", 2)
    store_all(proxy, keys := keys_of(300), b"v")
    servers[0].stop()
    proxy.wait_until_out(servers[0])
    assert set(metadump(proxy)) == set(keys)
    servers[0].restart()
    proxy.wait_until_all_are_up()
    read_all(proxy, keys[:100])
    assert set(metadump(proxy)) == set(keys)


def test_a_list_that_would_lack_keys_is_an_error_that_ends_the_tool(backends, proxied):
    def refusal_of(proxy):
        assert tool(proxy, "dump").stdout == b""
        with proxy.connect() as client:
            client.send(b"lru_crawler mgdump all\r\n")
            return client.replies.read().decode()

    server, other = backends(2)
    assert re.fullmatch(r"SERVER_ERROR .* It was started with -X\.\r\n",
                        refusal_of(proxied([server, *backends(1, "-X")])))
    strict, lenient = proxied([server, other]), proxied([server, other], "--when-down", "miss")
    store_all(strict, keys := keys_of(50), b"v")
    other.stop()
    for proxy in strict, lenient:
        proxy.wait_until_out(other)
    assert re.fullmatch(f"SERVER_ERROR .*{other.address}. is down.*\n", refusal_of(strict))
    assert set(metadump(lenient)) == set(read_all(server, keys))


@pytest.mark.unsanitized
def test_a_dump_that_nobody_reads_holds_up_no_server_and_never_has_a_gap(backends, proxied):
    server, = backends(1)
    proxy = proxied([server])
    store_all(server, keys := keys_of(60_000, b"/" * 100), b"v")  # More than the sockets hold.
    with proxy.connect() as dumper:
        assert dumper.ask(b"lru_crawler metadump all\r\n") == b"OK"
        wait_until(lambda: server.connect().stats()["lru_crawler_running"] == 0)
        assert len(read_all(proxy, keys[::20])) == 3000
        os.kill(proxy.report()["pid"], signal.SIGKILL)
        *items, last = dumper.replies.read().splitlines()
        assert last.startswith(b"SERVER_ERROR") and 0 < len(items) < len(keys)


def test_dumps_past_the_limit_are_told_to_wait(backends, proxied):
    server, = backends(1)
    proxy = proxied([server])
    store_all(proxy, [b"k"], b"v")
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(proxy.connect()) for _ in range(17)]
        with stopped(server.process.pid):
            for client in clients:
                client.send(b"lru_crawler mgdump all\r\n")
            assert select.select([client.socket for client in clients], [], [], MAX_WAIT)[0]
        assert sorted(client.line() for client in clients) == [
            b"BUSY currently processing crawler request", *[b"OK"] * 16]


def test_tools_find_the_items_behind_a_proxy(backends, proxied):
    servers = backends(2)
    proxy = proxied(servers, "--replicas", 2)
    values = {b"small": b"v", b"large": b"v" * 5000}
    with proxy.connect() as client:
        for key, value in values.items():
            client.set(key, value, flags=3)
        assert sorted(tool(proxy, "dump").stdout.split()) == sorted(
            word for key, value in values.items()
            for word in (b"add", key, b"3", b"0", b"%d" % len(value), value))
        assert tool(proxy).stdout.splitlines()[1].split()[4] == b"4"  # Its "Count".
        assert client.stats(b"items")["items:1:mem_requested"] == client.stats()["backend_bytes"]
        assert client.stats(b"slabs")["1:total_pages"] == 2 * 256

        def cachedump(most):
            client.send(b"stats cachedump 1 %d\r\n" % most)
            return sorted(client.lines_until(b"END"))

        # memcached shows an item once that has reached its cold queue.
        wait_until(lambda: cachedump(0) == [b"ITEM large [5000 b; 0 s]", b"ITEM small [1 b; 0 s]"])
        assert len(cachedump(1)) == 1


def test_a_memory_limit_goes_to_every_server_or_to_none(backends, proxied):
    def limits(servers):
        return {server.connect().stats()["limit_maxbytes"] >> 20 for server in servers}

    servers = backends(3)
    proxy = proxied(servers)
    with proxy.connect() as client:
        assert client.ask(b"cache_memlimit 50\r\n") == b"OK" and limits(servers) == {50}
        servers[0].stop()
        proxy.wait_until_out(servers[0])
        assert client.ask(b"cache_memlimit 60\r\n") == b"SERVER_ERROR server unavailable"
        assert limits(servers[1:]) == {50}


def test_a_server_that_refuses_a_memory_limit_stays_in_use(start, proxied):
    server = start("-m", 64)
    proxy = proxied([f"127.0.0.1:{server.port}"])
    with proxy.connect() as client:
        assert client.ask(b"cache_memlimit 999999999\r\n").startswith(b"MEMLIMIT_ADJUST_FAILED")
        assert client.ask(b"cache_memlimit 32\r\n") == b"OK"
    assert proxy.report()["counters"]["ejections"] == 0


@pytest.mark.unsanitized
def test_the_integration_tests_of_pymemcache_pass_through_a_proxy(backends, proxied, tmp_path):
    proxy = proxied(backends(2), "--replicas", 2)
    result = subprocess.run(
        [sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "not tls",
         os.path.join(os.path.dirname(pymemcache.__file__), "test", "test_integration.py"),
         "--server", "127.0.0.1", "--port", str(proxy.port)],
        cwd=tmp_path, capture_output=True, text=True, timeout=MAX_WAIT)
    assert result.returncode == 0 and " passed" in result.stdout, result.stdout + result.stderr
