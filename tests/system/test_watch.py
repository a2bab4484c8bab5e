"""`watch`, and what the frontend counts for each command and connection."""

import contextlib
import os
import re
import signal
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from backends import keys_of, store_all
from binary import Op, ask, packet, read_reply, store_packet
from harness import Client, stats_of, stopped, store_command, wait_until

KINDS = ["get", "store", "delete", "arithmetic", "touch", "other"]
FIRST_BUCKET_OVER_250_MS = 14


class Watcher:
    def __init__(self, server, kinds=b"", **options):
        self.client, self.events, self.skipped = server.connect(**options), [], 0
        self.client.send(b"watch %s\r\n" % kinds)
        assert self.client.replies.readline() == b"OK\r\n"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()

    def line(self):
        line = self.client.replies.readline().decode("ascii")
        assert re.fullmatch(r"(ts=\d+\.\d+ gid=\d+( \w+=[!-~]*)+|skipped=[1-9]\d*)\n", line), line
        return line[:-1]

    def event(self):
        return dict(field.split("=", 1) for field in self.line().split(" "))

    def take(self, *names):
        event = self.event()
        return tuple(event.get(name) for name in names)

    def read_up_to(self, count):
        """Adds to `events` and `skipped`, until they make up at least this many lines."""
        while len(self.events) + self.skipped < count:
            event = self.event()
            self.skipped += int(event.get("skipped", 0))
            self.events += [event] if "key" in event else []


def port_of(client):
    return str(client.socket.getsockname()[1])


def row_of(client, conns):
    """The client's stats, from a reply to `stats conns`."""
    address = "tcp:%s:%d" % client.socket.getsockname()
    fd, = (name.split(":")[0] for name, value in conns.items() if value == address)
    return {"fd": fd, **{name.split(":")[1]: value for name, value in conns.items()
                         if name.startswith(fd + ":")}}


def histograms_of(server):
    """Returns the buckets of each kind, summed over the threads."""
    rows = (server.folder / "frontend.latency").read_bytes()[64:]
    cells = [sum(column) for column in zip(*struct.iter_unpack("128Q", rows))]
    return {kind: cells[21 * i + 1:21 * i + 21] for i, kind in enumerate(KINDS)}


def counts_of(server):
    return {kind: sum(buckets) for kind, buckets in histograms_of(server).items()}


def lines_of_a_conversation(server):
    def converse(kinds, commands):
        with Watcher(server, kinds) as watcher, server.connect() as client:
            client.send(commands + b"mn\r\n")
            list(client.lines_until(b"MN"))
            lines = [watcher.line()]
            while "key=last " not in lines[-1]:
                lines.append(watcher.line())
        return lines

    lines = converse(b"mutations deletions", b"".join([
        store_command(b"a,b%\xff", b"four", exptime=1005), store_command(b"n", b"10"),
        store_command(b"n", b"1", verb=b"add"), store_command(b"none", b"1", verb=b"replace"),
        store_command(b"n", b"0", verb=b"append"), store_command(b"n", b"2", verb=b"prepend"),
        b"cas n 0 0 1 987654\r\nv\r\n", b"cas none 0 0 1 1\r\nv\r\n", b"ms m 3 T1005\r\nabc\r\n",
        b"ms YSBi 1 b ME\r\nv\r\n", b"set q 0 0 2 noreply\r\nvv\r\n", b"get n\r\nincr n 1\r\n",
        b"delete none\r\ndelete q\r\nmd m\r\nmd none\r\n", store_command(b"last", b"")]))
    lines += converse(b"", b"get n none\r\ngets a,b%\xff\r\nmg n\r\nmg none v\r\ngat 0 n\r\n"
                           b"touch n 0\r\ntouch none 0\r\nincr n 1\r\ndecr none 1\r\nme n\r\n"
                           b"delete n\r\ndelete n\r\nget last\r\n")
    with Watcher(server, b"connevents") as watcher:
        for command in b"quit\r\n", b"GET / HTTP/1.1\r\n":
            with server.connect() as client:
                port = port_of(client)
                assert client.ask(command) == b""
            while f"rport={port} " not in (line := watcher.line()):
                pass
            lines.append(line)
            while f"rport={port} " not in (line := watcher.line()):
                pass
            lines.append(line)
    with server.connect() as client:
        lines.append(client.ask(b"watch fetchers nothing\r\n").decode())
    # The fields that Skerry adds come after `size`, which is the last of memcached's.
    masks = [(r"(size=\d+) .*", r"\1"), (r"\b(ts|gid|cfd|rport)=[\d.]+", r"\1=N"),
             (r"clsid=[1-9]\d*", "clsid=N"), (r"ttl=100\d", "ttl=100N")]
    for pattern, mask in masks:
        lines = [re.sub(pattern, mask, line) for line in lines]
    return lines


def test_lines_are_those_of_memcached(start, reference):
    expected = reference.answer("watch", lines_of_a_conversation)
    assert lines_of_a_conversation(start("-t", 2)) == expected


@pytest.mark.threaded
def test_every_thread_and_dialect_shows_with_its_clients_address(start):
    server = start("-t", 3, "-I", "1k")
    with contextlib.ExitStack() as stack:
        watcher = stack.enter_context(Watcher(server, b"fetchers mutations deletions"))
        watcher.client.send(b"set ignored 0 0 1\r\nv\r\n")
        text, meta, binary = (stack.enter_context(server.connect()) for _ in range(3))
        names = "type", "key", "status", "cmd", "size"

        def check(client, *expected):
            event = watcher.event()
            assert tuple(event[name] for name in names if name in event) == expected
            assert (event["rip"], event["rport"]) == ("127.0.0.1", port_of(client))
            assert event["cfd"] == row_of(client, text.stats(b"conns"))["fd"]
            assert abs(float(event["ts"]) - time.time()) < 600

        ask(binary, store_packet(Op.SET, b"a b\r\n", b"abc"))
        check(binary, "item_store", "a%20b%0D%0A", "stored", "set", "3")
        ask(binary, packet(Op.GET, b"a b\r\n"))
        check(binary, "item_get", "a%20b%0D%0A", "found", "3")
        assert meta.ask(b"mg k v\r\n") == b"EN"
        check(meta, "item_get", "k", "not_found", "0")
        assert text.stats()["direct_reads"] == 2
        for verb, op in (b"set", Op.SET), (b"add", Op.ADD):
            text.set(b"big", b"v" * 2000, verb=verb)
            check(text, "item_store", "big", "too_large", verb.decode(), "0")
            ask(binary, store_packet(op, b"big", b"v" * 2000))
            check(binary, "item_store", "big", "too_large", verb.decode(), "0")
        ask(binary, packet(Op.DELETE, b"a b\r\n"))
        check(binary, "item_get", "a%20b%0D%0A", "found", "3")
        check(binary, "deleted", "a%20b%0D%0A", "delete", "3")
        assert meta.ask(b"flush_all\r\n") == b"OK"
        check(meta, "flush")
        assert row_of(watcher.client, text.stats(b"conns"))["state"] == "conn_watch"

        def read_many(client):
            client.send(b"get %s\r\n" % b" ".join(keys_of(500, port_of(client).encode())))
            return client.values()

        with ThreadPoolExecutor() as pool:
            assert list(pool.map(read_many, [text, meta])) == [[], []]
        events = sorted((watcher.event() for _ in range(1000)), key=lambda each: int(each["gid"]))
        for port in port_of(text), port_of(meta):
            assert [each["key"].encode() for each in events if each["rport"] == port] == keys_of(
                500, port.encode())


def test_malformed_commands_show_escaped_and_are_counted(start):
    server = start("-F")
    with Watcher(server, b"malformed") as watcher, server.connect() as client:
        assert client.ask(b"flush_all\r\n") == b"CLIENT_ERROR flush_all not allowed"
        client.set(b"k", b"text")
        assert client.ask(b"incr k 1\r\n").startswith(b"CLIENT_ERROR cannot increment")
        client.send(b"\x1b[2J\rts=1 \xff\r\nincr k x noreply\r\nset k 0 0 1\r\nvvvmg k !\r\n"
                    b"stats nothing\r\nverbosity x noreply\r\n%s\r\nmn\r\n" % (b"x" * 1000))
        assert len(list(client.lines_until(b"MN"))) == 5
        bad_format = "CLIENT_ERROR%20bad%20command%20line%20format"
        assert [watcher.take("error", "command", "rport") for _ in range(7)] == [
            (error, command, port_of(client)) for error, command in [
                ("ERROR", "%1B%5B2J%0Dts%3D1%20%FF"),
                ("CLIENT_ERROR%20invalid%20numeric%20delta%20argument", "incr%20k%20x%20noreply"),
                ("CLIENT_ERROR%20bad%20data%20chunk", "set%20k%200%200%201"),
                (bad_format, "mg%20k%20%21"), ("ERROR", "stats%20nothing"),
                (bad_format, "verbosity%20x%20noreply"), ("ERROR", "x" * 256)]]
        with server.connect() as binary:
            assert ask(binary, packet(0x7e, b"key", b"secret")).status == 0x81
            assert ask(binary, packet(Op.NOOP)).status == 0
            binary.send(b"get k\r\n")
            assert read_reply(binary) is None
        error, command = watcher.take("error", "command")
        assert error == "Unknown%20command" and command.startswith("%80~%00%03")
        assert "secret" not in command
        assert watcher.take("type", "command") == ("malformed", "get%20k%0D%0A")
        stats = client.stats()
        assert [stats[name] for name in ("malformed_commands", "client_errors", "server_errors")
                ] == [9, 11, 0]


def test_watching_needs_a_login_and_shows_no_password(start, password_file):
    server = start("-Y", password_file)
    with server.connect() as watcher, server.connect() as client:
        assert watcher.ask(b"watch\r\n") == b"CLIENT_ERROR unauthenticated"
        assert watcher.set(b"login", b"ann s3cret") == b"STORED"
        assert watcher.ask(b"watch mutations malformed\r\n") == b"OK"
        assert client.set(b"s3cret", b"anns3cret").startswith(b"CLIENT_ERROR")
        assert client.ask(b"ann s3cret\r\n") == b"CLIENT_ERROR unauthenticated"
        assert client.set(b"login", b"ann s3cret") == client.set(b"k", b"v") == b"STORED"
        assert b"token%20format command= cfd=" in watcher.line()
        assert b"type=item_store key=k " in watcher.line()


def test_connevents_give_the_reason_and_watchers_are_not_idle(start, pki):
    server = start(*pki.flags("idle_timeout=1"))
    tls = pki.client_context()
    with Watcher(server, b"connevents sysevents", tls=tls) as watcher:
        with server.connect() as plain:
            plain.send(b"get key\r\n")
            assert watcher.take("type", "rport") == ("conn_new", port_of(plain))
            assert watcher.take("type") == ("conntlserr",)
            assert watcher.take("reason", "rport") == ("error", port_of(plain))
        with server.connect(tls=tls) as idle:
            assert watcher.take("type") == ("conn_new",)
            assert watcher.take("reason", "rport") == ("idle_timeout", port_of(idle))
        # TLS cannot be handed over, and the old frontend would have nothing to show.
        server.programs.xseg("restart", server.name, "frontend")
        assert watcher.client.replies.read() == b""


@pytest.mark.threaded
def test_a_slow_watcher_is_told_what_it_lost_and_holds_up_nobody(start):
    server = start("-t", 2)
    key, rounds, each = b"%" * 250, 24, 500  # Over 10 MB of lines.
    with Watcher(server) as slow, Watcher(server) as quick, server.connect() as client:
        slow.client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        for _ in range(rounds):
            client.send(b"get %s\r\n" % b" ".join([key] * each))
            assert client.values() == []
            assert all(b" key=%25" in quick.client.replies.readline() for _ in range(each))
        slow.read_up_to(rounds * each)
        wait_until(lambda: client.stats()["log_worker_written"] == rounds * each)
        stats = client.stats()
        assert len(slow.events) + slow.skipped == rounds * each
        assert stats["log_watcher_skipped"] == slow.skipped > 0
        assert stats["log_watcher_sent"] == rounds * each + len(slow.events)
        client.get(b"later")
        assert slow.take("key") == ("later",)


def test_watchers_are_limited_and_leave_no_work_behind(start):
    server = start("-t", 2)
    with server.connect() as client:
        with contextlib.ExitStack() as stack:
            for _ in range(20):
                stack.enter_context(Watcher(server, b"fetchers evictions"))
            assert client.ask(b"watch\r\n") == b"WATCHER_TOO_MANY log watcher limit reached"
            assert client.stats()["log_watchers"] == 20
        wait_until(lambda: client.stats()["log_watchers"] == 0)
        client.get(b"k")
        assert client.stats()["log_worker_written"] == 0


@pytest.mark.threaded
def test_each_eviction_shows_or_is_counted_across_restarts(start):
    server = start("-m", 8, "-t", 2)

    def evictions():
        return stats_of(server)["evictions"]

    def evict(prefix):
        store_all(server, keys_of(500, prefix), b"v" * 20_000, exptime=5000)

    evict(b"first")
    before = evictions()
    with Watcher(server, b"evictions") as watcher:
        unwatched = evictions()
        evict(b"second")
        watcher.read_up_to(evictions() - unwatched)
        oldest = watcher.events[0]
        assert oldest["key"].startswith("first-") and 4000 < int(oldest["ttl"]) <= 5000
        assert {(each["type"], each["fetch"], each["size"]) for each in watcher.events} == {
            ("eviction", "no", "20000")}
        with server.connect() as client:
            assert client.get(oldest["key"].encode()) is None

        os.kill(server.peers()["cached"], signal.SIGKILL)
        evict(b"third")
        watcher.read_up_to(evictions() - unwatched)
        server.programs.xseg("restart", server.name, "frontend")
        evict(b"fourth")
        watcher.read_up_to(evictions() - unwatched)
        assert any(each["key"].startswith("third-") for each in watcher.events)
        assert len({each["key"] for each in watcher.events}) == len(watcher.events)
        assert len(watcher.events) + watcher.skipped <= evictions() - before


@pytest.mark.parametrize("mode", ["ring", "store"])
def test_evictions_show_in_other_modes(start, new_ring, tmp_path, mode):
    server, = new_ring("-m", 8, "-t", 1).grow(1) if mode == "ring" else [
        start("-m", 8, "-t", 1, "--backing", tmp_path / "store")]
    with Watcher(server, b"evictions") as watcher:
        store_all(server, keys_of(100), b"v" * 100_000)
        assert watcher.take("type", "ttl", "size") == ("eviction", "-1", "100000")


def test_a_client_of_a_unix_socket_has_no_port(start, tmp_path):
    start("-s", tmp_path / "socket")
    with Client(tmp_path / "socket") as watcher:
        assert watcher.ask(b"watch connevents\r\n") == b"OK"
        Client(tmp_path / "socket").close()
        assert b" type=conn_new rip=unix rport=0 transport=local cfd=" in watcher.line()


@pytest.mark.unsanitized
def test_cached_keeps_only_the_latest_evictions_for_a_stalled_frontend(start):
    server = start("-m", 8, "-t", 1)
    with Watcher(server, b"evictions") as watcher:
        with stopped(server.peers()["frontend"]):
            assert server.programs.run("xseg-bench", "--segment", server.name, "--op", "set",
                                       "--no-fill", "--pattern", "seq", "--count", 100_000,
                                       "--iodepth", 256).returncode == 0
        watcher.read_up_to(stats_of(server)["evictions"])
        stats = stats_of(server)
        assert len(watcher.events) + watcher.skipped <= stats["evictions"]
        assert watcher.skipped >= stats["log_worker_dropped"] > 0


def test_a_watcher_and_all_counts_outlast_a_restart(start):
    server = start("-t", 2)
    with Watcher(server, b"mutations") as watcher, server.connect() as client:
        commands = (b"set k 0 0 1\r\n1\r\nget k a b\r\nmg k\r\nincr k 1 noreply\r\ntouch k 0\r\n"
                    b"gat 0 k a\r\nmd a q\r\nwhat\r\nverbosity 0\r\nflush_all\r\nmn\r\n")
        client.send(commands)
        written = sum(len(line) + 2 for line in client.lines_until(b"MN")) + 4
        gid = int(watcher.event()["gid"])
        expected = {"get": 2, "store": 1, "delete": 1, "arithmetic": 1, "touch": 2, "other": 5}
        assert counts_of(server) == expected

        old = server.peers()["frontend"]
        server.programs.xseg("restart", server.name, "frontend")
        wait_until(lambda: not os.path.exists(f"/proc/{old}"))
        assert watcher.take("type") == ("handover",)
        row = row_of(client, client.stats(b"conns"))
        assert [row[name] for name in ("commands", "errors", "bytes_read", "bytes_written")] == [
            11, 1, len(commands + b"stats conns\r\n"), written]
        client.set(b"later", b"v")
        event = watcher.event()
        assert (event["key"], event["rport"]) == ("later", port_of(client))
        assert int(event["gid"]) > gid + 1

        os.kill(server.peers()["frontend"], signal.SIGKILL)
    stats = stats_of(server)
    assert stats["malformed_commands"] == 1
    assert counts_of(server) == {**expected, "store": 2, "other": 7}


def test_latency_runs_from_each_commands_own_arrival(start):
    server = start("--request-timeout", 600)
    with server.connect() as client, server.connect() as other:
        client.send(b"set k 0 0 1\r\n")
        time.sleep(0.3)  # A command has not arrived until its value has.
        before = time.monotonic()
        assert client.ask(b"v\r\n") == b"STORED"
        was_quick = time.monotonic() - before < 0.25
        with stopped(server.peers()["cached"]):
            client.send(b"delete k\r\n" * 3 + b"get k\r\n")
            wait_until(lambda: row_of(client, other.stats(b"conns"))["state"] == "conn_parse_cmd")
            time.sleep(0.3)
        assert len(list(client.lines_until(b"END"))) == 3
    slow = {kind: sum(buckets[FIRST_BUCKET_OVER_250_MS:])
            for kind, buckets in histograms_of(server).items()}
    assert (slow["delete"], slow["get"]) == (3, 1)
    assert slow["store"] == 0 or not was_quick


def test_failures_of_the_server_are_counted(start):
    server = start("--request-timeout", "100ms")
    with Watcher(server, b"mutations") as watcher, server.connect() as client:
        with stopped(server.peers()["cached"]):
            assert client.set(b"k", b"v") == b"SERVER_ERROR request timed out"
            assert client.ask(b"stats\r\n") == b"SERVER_ERROR request timed out"
        assert watcher.take("key", "status") == ("k", "timed_out")
        assert row_of(client, client.stats(b"conns"))["errors"] == 2
    counters = server.programs.report(server.name)["frontend"]["counters"]
    assert (counters["server_errors"], counters["client_errors"]) == (2, 0)


def test_misses_of_a_server_that_is_down_are_told_from_real_ones(backends, proxied):
    backend, = backends(1)
    proxy = proxied([backend], "--when-down", "miss")
    with Watcher(proxy, b"fetchers evictions") as watcher, proxy.connect() as client:
        assert client.get(b"k") is None
        assert watcher.take("status") == ("not_found",)
        backend.stop()
        assert client.get(b"k") is None
        assert watcher.take("status") == ("unavailable",)
        wait_until(lambda: client.set(b"k", b"v") == b"NOT_STORED")
        assert client.stats()["outage_misses"] == 2
