"""What clients see when a supervised peer dies or stands still."""

import os
import re
import signal
import time

import pytest

from harness import stopped, store_command, wait_until

pytestmark = pytest.mark.threaded


def test_connections_items_and_counters_survive_cached(start):
    server = start("-t", 2)
    values = {b"k%d" % i: b"%d" % i * (i * 100) for i in range(1, 200)}
    with server.connect() as client:
        for key, value in values.items():
            assert client.set(key, value) == b"STORED"
        assert client.ask(b"cache_memlimit 32\r\n") == b"OK"
        os.kill(server.peers()["cached"], signal.SIGKILL)
        assert {key: client.get(key) for key in values} == values
        stats = client.stats()
    assert (stats["curr_items"], stats["total_items"], stats["limit_maxbytes"]) == (
        len(values), len(values), 32 << 20)
    assert "cached was killed by signal 9; restarting it" in server.log()


def test_what_cached_had_not_taken_is_served_in_order_by_the_next(start, programs):
    server = start()
    cached = server.peers()["cached"]
    with server.connect() as client:
        client.set(b"n", b"0")
        with stopped(cached):
            client.send(b"incr n 1\r\n" * 100)
            wait_until(lambda: programs.report(server.name)["cached"]["state"] == "stalled")
            os.kill(cached, signal.SIGKILL)
        assert [int(client.line()) for _ in range(100)] == list(range(1, 101))


def test_the_socket_items_counters_and_route_survive_the_frontend(start, join, programs):
    server = start("-t", 2)
    join(server.name, "tap", "tap")
    programs.xseg("plug", server.name, "tap", "--after", "frontend")
    for count in range(1, 4):
        with server.connect() as client:
            assert client.set(b"k%d" % count, b"v") == b"STORED"
            stats = client.stats()
            assert (stats["cmd_set"], stats["curr_items"]) == (count, count)
            os.kill(server.peers()["frontend"], signal.SIGKILL)
            assert client.replies.read() == b""
    with server.connect() as client:
        assert client.get(b"k1") == b"v"
    assert programs.route(server.name) == ["tap", "cached"]


def test_a_stopped_peer_is_waited_for_and_shown_as_stalled(start, programs):
    server = start("--request-timeout", 0)
    cached = server.peers()["cached"]
    with server.connect() as client:
        with stopped(cached):
            client.send(store_command(b"k", b"v"))
            assert programs.report(server.name)["cached"]["state"] == "stalled"
            programs.xseg("verify", server.name)
        assert client.line() == b"STORED"
    assert server.peers()["cached"] == cached


def test_requests_time_out_however_many_wait_and_are_then_never_run(start, programs):
    server = start("--request-timeout", "300ms")
    with server.connect() as client:
        with stopped(server.peers()["cached"]):
            client.send(b"".join(store_command(b"k%d" % i, b"v") for i in range(2000)))
            assert {client.line() for _ in range(2000)} == {b"SERVER_ERROR request timed out"}
        wait_until(lambda: client.ask(b"get k0 k1999\r\n") == b"END")
    programs.xseg("verify", server.name)


def test_kills_slow_the_restarts_and_never_cost_the_items(start):
    server = start()
    with server.connect() as client:
        client.set(b"k", b"v")
        for _ in range(7):
            server.kill_and_await_successor("cached")
        assert client.get(b"k") == b"v"
    assert "starts empty" not in server.log()


@pytest.mark.unsanitized
def test_a_cached_that_keeps_crashing_backs_off_and_starts_empty(start, tmp_path):
    server = start(cwd=tmp_path)
    with server.connect() as client:
        client.set(b"k", b"v")
        for _ in range(5):
            assert client.get(b"k") == b"v"
            server.kill_and_await_successor("cached", signal.SIGABRT)
        assert client.get(b"k") is None
        assert server.log().count("cached keeps crashing, so it starts empty") == 1
        assert re.findall(r"restarting it in (\d+) ms", server.log()) == ["10", "20", "40", "80"]

        client.set(b"k", b"again")
        server.kill_and_await_successor("cached", signal.SIGABRT)
        assert client.get(b"k") == b"again"


def test_items_that_cached_cannot_open_are_given_up(start):
    server = start()
    with server.connect() as client:
        client.set(b"k", b"v")
        cached = server.peers()["cached"]
        with stopped(cached), open(server.folder / "cached.items", "r+b") as items:
            items.write(b"damaged!" * 8)
            items.flush()
            os.kill(cached, signal.SIGKILL)
        assert client.get(b"k") is None and client.set(b"k", b"v") == b"STORED"
    assert "starts empty" in server.log()


def test_a_peer_that_was_started_by_hand_neither_outlives_skerry_nor_blocks_the_next(start, join):
    server = start()
    tap = join(server.name, "tap", "tap")
    server.kill()
    start(port=server.port)
    assert tap.process.wait() == 0 and "the segment has ended" in tap.log()


@pytest.mark.parametrize("port", ["frontend", "scriptd", "cached", "filed"])
def test_a_stop_is_clean_while_a_killed_peer_starts_again(start, name, tmp_path, port):
    for pause in 0, 0.002, 0.02:
        server = start("--name", name, "--lua", "--backing", tmp_path)
        os.kill(server.peers()[port], signal.SIGKILL)
        time.sleep(pause)
        server.stop()
