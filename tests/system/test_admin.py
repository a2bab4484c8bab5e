"""The commands that are about the server, beside memcached 1.6.45."""

import os
import re

import pytest

from binary import Op, ask, packet
from harness import wait_until

COMMANDS = {
    "verbosity": "verbosity;verbosity x;verbosity -1;verbosity 4294967296;verbosity 0;"
                 "verbosity 0 a b;verbosity noreply;verbosity 0 noreply",
    "memory_limit": "cache_memlimit;cache_memlimit x;cache_memlimit 7;cache_memlimit 2000000000;"
                    "cache_memlimit 4294967296;cache_memlimit 64;cache_memlimit 64 a b;"
                    "cache_memlimit noreply;cache_memlimit 64 noreply",
    "shutdown": "shutdown;shutdown graceful;shutdown noreply",
    "slabs": "slabs;slabs x;slabs reassign 1 1;slabs reassign 1 99;slabs reassign x 1;"
             "slabs reassign 30 31;slabs reassign 1 2147483648;slabs reassign 1 1 noreply",
    "automove": ";".join("slabs automove " + rest for rest in (
        "", "0", "2", "1", "3", "x", "-1", "1 noreply", "ratio 0.8", "ratio", "ratio x",
        "freeratio 0.01", "freeratio", "freeratio x", "window", "window x", "window 2", "window 3",
        "window 1800", "window 1801", "window 30 noreply")),
    "lru": "lru x;lru mode segmented;lru mode x;lru mode;lru temp_ttl -1;lru temp_ttl x;"
           "lru temp_ttl 2147483648;lru tune 20 40 0.2 2;lru tune 50 40 1 1;lru tune 1 1 0 1;"
           "lru tune 1;lru mode segmented noreply",
    "crawler": ";".join("lru_crawler " + rest for rest in (
        "", "x", "enable", "crawl 99", "crawl", "sleep 100", "sleep 2000000", "sleep x",
        "tocrawl 0", "tocrawl x", "tocrawl 4294967296", "sleep 100 noreply", "metadump",
        "metadump all x", "mgdump", "mgdump all x")),
    # These stand alone, because memcached refuses a dump that follows a command in a pipeline.
    "metadump_of_no_class": "lru_crawler metadump 99",
    "mgdump_of_no_class": "lru_crawler mgdump 0",
    "stats": "stats detail;stats detail x;stats cachedump;stats cachedump 1;stats cachedump x 1;"
             "stats cachedump 64 1;stats cachedump 40 0;stats cachedump 1 4294967296;stats sizes;"
             "stats reset",
}


def replies_to(server, commands):
    with server.connect() as client:
        client.send(b"%s\r\nquit\r\n" % commands.encode().replace(b";", b"\r\n"))
        return client.replies.read().decode()


@pytest.mark.parametrize("topic", COMMANDS)
def test_the_replies_are_memcacheds(skerry, reference, topic):
    assert replies_to(skerry, COMMANDS[topic]) == reference.answer(
        f"admin/{topic}", lambda server: replies_to(server, COMMANDS[topic]))


@pytest.mark.parametrize("command", ["metadump hash", "metadump 40", "mgdump hash", "mgdump 40"])
def test_the_dumps_are_memcacheds(skerry, reference, command):
    end = b"EN\r\n" if "mgdump" in command else b"END\r\n"

    def dump_of(server):
        with server.connect() as client:
            assert client.ask(b"flush_all\r\n") == b"OK"
            for line in b"ms a/b 1 F7 E5 T2000000000", b"ms YSBi 1 b E6", b"ms Zm9v 1 b E7":
                assert client.ask(line + b"\r\nv\r\n") == b"HD"
            lines = [b"BUSY"]
            while lines[0].startswith(b"BUSY"):  # memcached may be looking for expired items.
                client.send(b"lru_crawler %s\r\n" % command.encode())
                lines = [client.replies.readline()]
            lines += sorted(iter(lambda: next(client.replies), end))
            return re.sub(r"\b(la|size)=\d+", r"\1=", b"".join(lines).decode())

    assert dump_of(skerry) == reference.answer(f"admin/{command}", dump_of)


def test_stats_has_memcacheds_names(skerry, reference):
    def names_of(server):
        with server.connect() as client:
            client.set(b"k", b"v")
            return {kind: " ".join(sorted({re.sub(r"\d+:", "", name)
                                           for name in client.stats(kind.encode())}))
                    for kind in ("", "items", "slabs", "settings")}

    ours, theirs = ({kind: set(text.split()) for kind, text in names.items()}
                    for names in (names_of(skerry), reference.answer("admin/names", names_of)))
    assert theirs[""] - ours[""] == {  # These are about its buffers and descriptors.
        "response_obj_count", "response_obj_bytes", "read_buf_count", "read_buf_bytes",
        "read_buf_bytes_free", "reserved_fds"}
    assert not any(":" in name for name in ours[""])
    assert ours["items"] == theirs["items"] and ours["slabs"] <= theirs["slabs"]
    assert {name for name in ours["settings"] if not name.startswith("ssl_")} <= theirs["settings"]
    with skerry.connect() as client:
        assert client.stats(b"settings")["client_flags_size"] == 4


def test_disable_dumping_covers_everything_that_shows_keys(start):
    server = start("-X", "-D", ":")
    assert replies_to(server, "lru_crawler mgdump all;stats detail dump;stats detail on") == (
        "ERROR key dump not allowed\r\n" + "CLIENT_ERROR stats detail not allowed\r\n" * 2)
    with server.connect() as client:
        assert ask(client, packet(Op.STAT, b"detail dump")).status == 1


def test_tls_that_fails_after_its_handshake_is_counted(start, pki):
    server = start(*pki.flags())
    with server.connect(tls=pki.client_context()) as client:
        with server.connect(tls=pki.client_context()) as broken:
            assert broken.ask(b"mn\r\n") == b"MN" and client.stats()["ssl_proto_errors"] == 0
            # A record of 32 bytes that cannot be decrypted.
            os.write(broken.socket.fileno(), b"\x17\x03\x03\x00\x20" + bytes(32))
            wait_until(lambda: client.stats()["ssl_proto_errors"])
        assert [client.stats()[f"ssl_{name}_errors"] for name in ("proto", "handshake")] == [1, 0]
