"""What clients cost when they ask for too much."""

import contextlib
import resource
import socket

import pytest

from binary import HEADER, Op, ask
from footprint import kib_outside_the_items
from harness import store_command, wait_until

VALUE = b"v" * 900_000


@pytest.fixture
def stays_within(request):
    """Whether a server takes less than so many KiB outside its items. A sanitizer's own memory
    would swamp that figure, so under one these tests check only the replies and its findings."""
    is_sanitized = request.config.getoption("--sanitized")
    return lambda server, kib: is_sanitized or kib_outside_the_items(server) < kib


@pytest.mark.parametrize("gets", [b"get k\r\n" * 500, b"get" + b" k" * 500 + b"\r\n"],
                         ids=["gets", "multiget"])
def test_a_stalled_client_does_not_keep_the_value_that_it_sent(start, gets, stays_within):
    server = start("-t", 1)
    sent = store_command(b"k", VALUE) + gets
    with server.connect() as client, contextlib.ExitStack() as stack:
        for _ in range(5):
            stack.enter_context(server.connect()).send(sent)
        wait_until(lambda: client.stats()["cmd_set"] == 5)
        wait_until(lambda: stays_within(server, (16 << 10) + 5 * 1100))


def test_pooled_clients_that_take_turns_share_their_buffers(start, stays_within):
    server = start("-t", 2)
    keys, value = [b"k%d" % i for i in range(100)], b"v" * 2000
    with server.connect() as first, contextlib.ExitStack() as stack:
        for key in keys:
            first.set(key, value)
        for _ in range(300):
            client = stack.enter_context(server.connect())
            assert client.set(b"large", VALUE[:100_000]) == b"STORED"
            client.send(b"get %s\r\n" % b" ".join(keys))
            assert len(client.values()) == 100
        assert stays_within(server, (16 << 10) + 300 * 5)


def test_memory_goes_back_when_clients_leave(start, stays_within):
    server = start("-t", 1, "-m", 1024)
    unfinished = store_command(b"k", VALUE[:120_000])[:-1]
    with contextlib.ExitStack() as staying:
        with contextlib.ExitStack() as leaving:
            for _ in range(300):  # The memory of the clients that stay is spread all over the heap.
                leaving.enter_context(server.connect()).send(unfinished)
                assert staying.enter_context(server.connect()).ask(b"mn\r\n") == b"MN"
            wait_until(lambda: kib_outside_the_items(server) > 30_000)
        wait_until(lambda: stays_within(server, 16 << 10))


def test_ten_thousand_connections(start, stays_within):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard < 10_200:
        pytest.skip("this machine allows too few open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (10_200, hard))
    server = start("-c", 10_000, "-t", 2)
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(server.connect()) for _ in range(10_000)]
        for i, client in enumerate(clients):
            assert client.set(b"k%d" % i, b"%d" % i) == b"STORED"
        assert all(client.get(b"k%d" % i) == b"%d" % i for i, client in enumerate(clients[::-1]))
        assert stays_within(server, (16 << 10) + 10_000 * 5)
        assert sum(name.endswith("listen_addr") for name in clients[0].stats(b"conns")) == 10_000
        with server.connect() as another:
            assert another.line() == b"ERROR Too many open connections"


@pytest.mark.parametrize("flags", ["-m 256 -t 8", "-m 256 -t 2 -I 64m"])
def test_memory_outside_the_items_stays_within_16_mib(start, flags, stays_within):
    server = start(*flags.split())
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(server.connect()) for _ in range(8)]
        for client in clients:
            value = VALUE * (30 if "-I" in flags else 1)
            assert client.set(b"k", value) == b"STORED" and client.get(b"k") == value
        # The connections stay busy with small requests.
        wait_until(lambda: all(client.get(b"absent") is None for client in clients)
                   and stays_within(server, 16 << 10))


def test_prefix_dumps_go_only_as_fast_as_they_are_read(start, stays_within):
    server = start("-t", 1, "-D", ":")
    prefixes = [b"%05d" % i + b"\1" * 240 for i in range(10_000)]
    with server.connect() as client, contextlib.ExitStack() as stack:
        client.send(b"get %s\r\n" % b" ".join(prefix + b":k" for prefix in prefixes))
        assert client.values() == []
        for _ in range(8):
            stalled = stack.enter_context(server.connect())
            stalled.send(b"stats detail dump\r\n")
            stalled.socket.recv(1, socket.MSG_PEEK)
        assert stays_within(server, 24 << 10)
        assert [line[7:12] for line in stalled.lines_until(b"END")] == [p[:5] for p in prefixes]


def test_a_huge_length_is_refused_at_once_and_never_kept(start, stays_within):
    server = start()
    with server.connect() as client, server.connect() as binary:
        for line in (b"set k 0 0 4294967295\r\n", b"ms k 4294967296\r\n"):
            assert client.ask(line) == b"CLIENT_ERROR bad command line format"
        header = HEADER.pack(0x80, Op.SET, 1, 8, 0, 0, 1 << 30, 0, 0)
        assert ask(binary, header + bytes(8) + b"k").value == b"Too large."
        for _ in range(100):
            binary.send(VALUE)
        assert stays_within(server, 16 << 10)


def test_a_get_line_may_be_long_but_not_endless(client):
    client.set(b"k", b"v")
    client.send(b"get" + b" absent" * 150_000 + b" k\r\n")
    assert client.values() == [(b"k", b"v")]
    assert client.ask((b"get" + b" k" * (2 << 20))[:(4 << 20) + 1]) == b"CLIENT_ERROR line too long"
