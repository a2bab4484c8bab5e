"""Large requests, and clients that misbehave."""

import contextlib
import os
import resource
import signal
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import seeded_random, store_command, wait_until


def test_a_get_of_ten_thousand_keys_with_large_values_among_them(start):
    draws = seeded_random(1)
    values = {b"%0250d" % i: draws.randbytes(draws.choice([0, 50, 2000]) if i % 200 else 900_000)
              for i in range(10_000)}
    with start("-m", 128, "-t", 2).connect() as client:
        for key, value in values.items():
            assert client.set(key, value) == b"STORED"
        client.send(b"get %s\r\n" % b" ".join(values))
        assert client.values() == list(values.items())


def test_the_limit_on_values_is_exact(start):
    with start("-I", "2k").connect() as client:
        assert client.set(b"k", b"v" * 2048) == b"STORED"
        assert client.set(b"k", b"v" * 2049) == b"SERVER_ERROR object too large for cache"
        assert client.get(b"k") is None


def test_values_of_128_mib(start):
    value = seeded_random(1).randbytes(1 << 20) * 128
    with start("-I", "128m", "-m", 1024).connect() as client:
        for i in range(9):
            assert client.set(b"k%d" % i, value[i:]) == b"STORED"
        assert client.get(b"k8") == value[8:]
        assert client.get(b"k3") == value[3:]
        assert client.get(b"k0") is None


def test_a_key_may_hold_a_zero_byte(client):
    client.set(b"a", b"1")
    client.set(b"a\0b", b"2")
    assert (client.get(b"a"), client.get(b"a\0b"), client.get(b"a\0c")) == (b"1", b"2", None)


def test_a_client_that_half_closes_gets_all_its_replies(client):
    client.set(b"k", b"v" * 500_000)
    client.send(b"get k\r\n" * 30 + b"set unfinished 0 0 5\r\nv")
    client.socket.shutdown(socket.SHUT_WR)
    assert client.replies.read().count(b"\r\nEND\r\n") == 30


def test_an_endless_line_is_refused(client):
    assert client.ask(b"x" * 16_385) == b"CLIENT_ERROR line too long"
    assert client.replies.read() == b""


def test_the_body_of_an_http_request_is_never_run(start):
    server = start()
    with server.connect() as browser, server.connect() as client:
        browser.send(b"POST / HTTP/1.1\r\nHost: x\r\n\r\n" + store_command(b"k", b"v"))
        assert browser.replies.read() == b""
        assert client.get(b"k") is None


@pytest.mark.threaded
def test_clients_that_vanish_mid_request_leak_nothing(start):
    server = start("-t", 2)
    descriptors = f"/proc/{server.peers()['frontend']}/fd"
    large = b"v" * (1 << 20)
    requests = [b"get", b"set k 0 0 1000000\r\nvv", b"get large\r\n" * 20, b"stats\r\n",
                b"get" + b" small" * 2000 + b"\r\n", store_command(b"other", large)]
    with server.connect() as client:
        client.set(b"large", large)
        client.set(b"small", b"v")
        before = len(os.listdir(descriptors))
        for i in range(300):
            with server.connect() as rude:
                if i % 4 < 2:  # These reset the connection instead of closing it.
                    rude.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                           struct.pack("ii", 1, 0))
                rude.send(requests[i % len(requests)])
        wait_until(lambda: [client.stats()[name] for name in
                            ("total_connections", "curr_connections")] == [301, 1])
        wait_until(lambda: len(os.listdir(descriptors)) == before)
    for _ in range(2):  # Once on each thread. One leaked buffer would leave no room for this.
        with server.connect() as client:
            assert client.get(b"large") == large


def test_a_stopped_cached_is_waited_for_and_nothing_is_lost(start):
    server = start("-t", 1)
    cached = server.peers()["cached"]
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(10) as pool:
        clients = [stack.enter_context(server.connect()) for _ in range(10)]
        clients[0].set(b"n", b"0")
        os.kill(cached, signal.SIGSTOP)
        for client in clients:
            client.send(b"incr n 1\r\n" * 1000)  # Together, more than the frontend has slots for.
        with server.connect() as other:
            assert other.ask(b"version\r\n") == b"VERSION 1.6.45"
        os.kill(cached, signal.SIGCONT)
        counts = pool.map(lambda client: [int(client.line()) for _ in range(1000)], clients)
        assert sorted(sum(counts, [])) == list(range(1, 10_001))


def test_clients_past_the_limit_are_told_so(start):
    server = start("-c", 2, "-t", 2)
    with server.connect() as first:
        with server.connect(), server.connect() as third:
            assert third.replies.read() == b"ERROR Too many open connections\r\n"
        wait_until(lambda: first.stats()["curr_connections"] == 1)
        with server.connect() as fourth:
            assert fourth.stats()["rejected_connections"] == 1


@pytest.mark.unsanitized
def test_clients_are_told_when_descriptors_run_out(start):
    server = start("-t", 1)
    resource.prlimit(server.peers()["frontend"], resource.RLIMIT_NOFILE, (40, 40))
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(server.connect()) for _ in range(60)]
        assert clients[-1].line() == b"ERROR Too many open connections"
        assert clients[0].set(b"k", b"v") == b"STORED"
