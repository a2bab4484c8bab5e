"""skerry-tap, plugged into a live server."""

import contextlib
import json
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import MAX_WAIT, wait_until


class Tap:
    def __init__(self, server, flags):
        self.server = server
        self.process = subprocess.Popen(
            [server.programs.folder / "skerry-tap", "--segment", server.name, *map(str, flags)],
            stdout=subprocess.PIPE, text=True)
        wait_until(lambda: self.process.poll() is not None or server.programs.run(
            "xseg", "plug", server.name, "tap", "--after", "frontend").returncode == 0)

    def stop(self):
        """Stops the tap, and returns the rest of its output."""
        self.process.terminate()
        output = self.process.stdout.read()
        assert self.process.wait(MAX_WAIT) == 0
        return output


@pytest.fixture
def plug(start):
    taps = []

    def plug_one(*flags):
        taps.append(Tap(start("-t", 2), flags))
        return taps[-1]

    yield plug_one
    for tap in taps:
        tap.process.kill()
        tap.process.wait()


def by(field, rows):
    return {row.pop(field): row for row in rows}


def test_counts_by_key_and_prefix_and_leaves_the_route_whole(plug):
    tap = plug("--json", "--top", 2)
    large = b"v" * 300_000  # A get of it has to ask again, with more room.
    with tap.server.connect() as client:
        client.set(b"user:1", b"abc")
        client.set(b"page:1", large)
        assert [client.get(b"user:1") for _ in range(5)] == [b"abc"] * 5
        assert client.get(b"user:2") is None
        assert client.get(b"page:1") == large
        assert client.get(b"plain") is None
        assert client.ask(b"delete rare:1\r\n") == b"NOT_FOUND"
        assert client.stats()["curr_items"] == 2
        live = tap.server.programs.report(tap.server.name)["tap"]
        report = json.loads(tap.stop())
        assert client.get(b"user:1") == b"abc"

    totals = {"count": 11, "hits": 6, "misses": 2, "sets": 2, "bytes_read": 300_015,
              "bytes_written": 300_003}
    assert report.items() >= {"version": 1, **totals}.items()
    assert live["counters"].items() >= totals.items()
    assert live["details"] == {**report, "seconds": live["details"]["seconds"]}
    assert [(row["key"], row["count"]) for row in report["hot_keys"]] == [
        ("user:1", 6), ("page:1", 2)]
    prefixes = by("prefix", report["prefixes"])
    assert list(prefixes) == ["user", "page", "(none)", "(other)"]
    assert prefixes["user"] == {"count": 7, "hits": 5, "misses": 1, "sets": 1, "bytes_read": 15,
                                "bytes_written": 3, "error": 0}
    assert prefixes["page"]["hits"] == prefixes["(none)"]["misses"] == 1
    assert prefixes["(other)"]["count"] == 1


@pytest.mark.threaded
def test_threads_count_together_while_reports_are_printed(plug):
    tap = plug("--json", "--threads", 3, "--interval", "5ms", "--delimiter", "/")

    def read_often(_):
        with tap.server.connect() as client:
            for _ in range(100):
                assert client.get(b"a/hot") is None

    with ThreadPoolExecutor() as pool:
        list(pool.map(read_often, range(6)))
    wait_until(lambda: json.loads(tap.process.stdout.readline())["count"] == 600)
    report = json.loads(tap.stop().splitlines()[-1])
    assert by("key", report["hot_keys"])["a/hot"]["count"] == 600
    assert by("prefix", report["prefixes"])["a"]["misses"] == 600


def test_the_busiest_clients_show_by_address(plug):
    tap = plug("--json", "--top", 3)
    server = tap.server

    def connect_from(host):
        return stack.enter_context(
            socket.create_connection((server.host, server.port), MAX_WAIT, (host, 0)))

    def read(connection, count):
        connection.sendall(b"get%s\r\n" % (b" k" * count))
        assert connection.recv(5, socket.MSG_WAITALL) == b"END\r\n"
        return "%s:%d" % connection.getsockname()

    with contextlib.ExitStack() as stack:
        first = connect_from("127.0.0.2")
        read(first, 100)
        for _ in range(140):  # More than the table of addresses holds at first.
            read(connect_from("127.0.0.3"), 5)
        early = read(first, 100)
        late = read(connect_from("127.0.0.4"), 200)
        server.programs.xseg("restart", server.name, "frontend")
        after_restart = read(connect_from("127.0.0.4"), 250)
        read(first, 100)
    report = server.programs.report(server.name)["tap"]["details"]
    assert [(row["client"], row["misses"]) for row in report["clients"]] == [
        ("127.0.0.3", 700), ("127.0.0.4", 450), ("127.0.0.2", 300)]
    assert [(row["connection"], row["count"]) for row in report["connections"]] == [
        (early, 300), (after_restart, 250), (late, 200)]
    assert server.programs.run("xseg-bench", "--segment", server.name, "--no-fill", "--count",
                               1000, "--iodepth", 100).returncode == 0
    assert "127.0.0.3" in server.programs.xseg("report", server.name)
    local = server.programs.report(server.name)["tap"]["details"]["clients"][0]
    assert local["client"].startswith("(") and local["count"] == 1000


def test_keys_stay_text_on_a_terminal(plug):
    tap = plug()
    with tap.server.connect() as client:
        client.set(b"\x1b[2J\xff:%", b"v")
    output = tap.stop()
    assert "  %1B[2J%FF:%25\n" in output and "  %1B[2J%FF\n" in output
    assert "  127.0.0.1\n" in output


@pytest.mark.parametrize("flag, value", [("--delimiter", "::"), ("--delimiter", ""), ("--top", 0),
                                         ("--interval", "soon")])
def test_bad_flags_are_named(programs, flag, value):
    result = programs.run("skerry-tap", "--segment", "any", flag, value)
    assert result.returncode == 64 and f"{flag} takes" in result.stderr
