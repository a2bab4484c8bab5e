"""Statistics, dumps and `cache_memlimit`."""

import contextlib
import re
import socket
import urllib.parse

import pytest

from binary import Op, ask, packet, read_reply, store_packet
from harness import wait_until


def fill(client, keys, value=b"v"):
    client.send(b"".join(b"set %s 0 0 %d noreply\r\n%s\r\n" % (key, len(value), value)
                         for key in keys))
    assert client.ask(b"mn\r\n") == b"MN"


def dumped_keys(client):
    assert client.line() == b"OK"
    return [urllib.parse.unquote_to_bytes(line.split()[0].removeprefix(b"key="))
            for line in client.lines_until(b"END")]


def test_stats_items_and_slabs_are_accurate(start):
    with start("-m", 4, "-t", 1).connect() as client:
        assert client.stats(b"items") == {} and client.stats(b"slabs")["active_slabs"] == 0
        fill(client, [b"%05d" % i for i in range(6000)], b"v" * 111)
        items, slabs = client.stats(b"items"), client.stats(b"slabs")
        assert items["items:1:number"] == slabs["1:used_chunks"] == slabs["1:cmd_set"] == 6000
        assert items["items:1:mem_requested"] == client.stats()["bytes"] == 6000 * 128
        assert slabs["1:chunk_size"] == 128
        client.get(b"00000")
        items = client.stats(b"items")
        assert [sum(items[name] for name in items if part in name)
                for part in (":number_", ":hits_to_")] == [6000, 1]
        wait_until(lambda: client.stats(b"items")["items:1:age"] >= 1)

        fill(client, [b"large%d" % i for i in range(5000)], b"v" * 1000)
        items = client.stats(b"items")
        assert items["items:1:evicted"] == 11_000 - items["items:1:number"] > 0
        assert client.ask(b"stats reset\r\n") == b"RESET"
        assert (client.stats()["evictions"], client.stats()["curr_items"]) == (
            0, items["items:1:number"])


def test_sizes(client):
    fill(client, [b"a", b"b"], b"v" * 19)
    fill(client, [b"c"], b"v" * 20)
    assert client.stats(b"sizes_enable") == {"sizes_status": "enabled"}
    assert client.stats(b"sizes") == {"32": 2, "64": 1}


@pytest.mark.threaded
def test_conns_shows_the_connections_of_every_thread(start):
    server = start("-t", 2)
    with server.connect() as client, server.connect() as other:
        other.send(b"set k 0 0 5\r\nv")
        wait_until(lambda: "conn_nread" in client.stats(b"conns").values())
        shown = client.stats(b"conns").values()
        assert all("tcp:%s:%d" % each.socket.getsockname() in shown for each in (client, other))
        assert "conn_listening" in shown


def test_long_reports_come_whole_in_both_protocols(start):
    server = start("-t", 2, "-D", ":", "-o", "track_sizes")
    with contextlib.ExitStack() as stack:
        text, binary, *_ = (stack.enter_context(server.connect()) for _ in range(128))
        for i in range(1100):
            text.send(b"set %d:k 0 0 %d noreply\r\n%s\r\n" % (10_000 + i, 32 * i, b"v" * 32 * i))
        wait_until(lambda: text.stats()["curr_connections"] == 128)

        def binary_stats(kind):
            binary.send(packet(Op.STAT, kind))
            return list(iter(lambda: (reply := read_reply(binary)).key and reply, b""))

        assert len(text.stats(b"sizes")) == len(binary_stats(b"sizes")) == 1100
        assert len(text.stats(b"conns")) == len(binary_stats(b"conns")) > 4 * 128
        listing = b"".join(reply.value for reply in binary_stats(b"detail dump"))
        assert listing.count(b"PREFIX") == 1100 and listing.endswith(b"END\r\n")
        assert ask(binary, packet(Op.NOOP)).opcode == Op.NOOP and text.ask(b"mn\r\n") == b"MN"


def test_stats_in_the_binary_protocol(client):
    client.send(packet(Op.STAT, b"settings", opaque=7))
    replies = list(iter(lambda: (reply := read_reply(client)).key and reply, b""))
    assert {reply.opaque for reply in replies} == {7}
    assert {reply.key: reply.value for reply in replies}[b"maxconns"] == b"1024"


@pytest.mark.parametrize("which", [b"all", b"hash", b"1,2"])
def test_metadump_gives_each_key_once(start, which):
    server = start("-t", 2)
    keys = [b"key:%d" % i for i in range(20_000)]
    with server.connect() as client, server.connect() as binary:
        fill(client, keys)
        ask(binary, store_packet(Op.SET, b"a b\r\nEND\r\n%", b"v"))
        client.send(b"lru_crawler metadump %s\r\n" % which)
        assert sorted(dumped_keys(client)) == sorted([*keys, b"a b\r\nEND\r\n%"])


def test_the_lines_of_the_dumps(client):
    client.set(b"k", b"value", flags=7, exptime=2_000_000_000)
    client.send(b"lru_crawler metadump all\r\nstats cachedump 1 0\r\n")
    assert client.line() == b"OK"
    assert re.fullmatch(rb"key=k exp=2000000000 la=\d{10} cas=\d+ fetch=no cls=1 size=26 flags=7 "
                        rb"\n", client.line())
    assert [client.line() for _ in range(3)] == [b"END", b"ITEM k [5 b; 2000000000 s]", b"END"]
    fill(client, [b"%d" % i for i in range(100)])
    client.send(b"stats cachedump 1 7\r\n")
    assert len(list(client.lines_until(b"END"))) == 7


def test_the_crawler_can_be_disabled(client):
    assert client.ask(b"lru_crawler disable\r\n") == b"OK"
    assert client.ask(b"lru_crawler metadump all\r\n") == b"CLIENT_ERROR lru crawler disabled"
    assert client.ask(b"lru_crawler enable\r\n") == client.ask(b"lru_crawler crawl 1\r\n") == b"OK"


@pytest.mark.unsanitized
def test_a_dump_that_nobody_reads_stalls_no_traffic(start):
    server = start("-t", 1, "-m", 128)
    keys = [b"%0100d" % i for i in range(100_000)]  # Far more text than the sockets hold.
    with server.connect() as client, server.connect() as dumper:
        fill(client, keys)
        dumper.send(b"lru_crawler metadump hash\r\n")
        assert dumper.socket.recv(1, socket.MSG_PEEK)
        fill(client, keys + [b"new%d" % i for i in range(50_000)], b"another value")
        assert sorted(key for key in dumped_keys(dumper) if not key.startswith(b"new")) == keys


@pytest.mark.threaded
def test_the_memory_limit_goes_down_and_back_up_to_the_start(start):
    keys = [b"%d" % i for i in range(3500)]
    with start("-m", 32, "-t", 2).connect() as client:
        fill(client, keys, b"v" * 10_000)
        assert client.ask(b"cache_memlimit 8\r\n") == b"OK"
        wait_until(lambda: client.stats()["bytes"] < 8 << 20)
        fill(client, keys, b"v" * 10_000)
        assert 6 << 20 < client.stats()["bytes"] < client.stats()["limit_maxbytes"] == 8 << 20
        assert client.ask(b"cache_memlimit 32\r\n") == b"OK"
        fill(client, keys, b"v" * 10_000)
        assert client.stats()["bytes"] > 28 << 20
