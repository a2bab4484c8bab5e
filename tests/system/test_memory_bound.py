"""A server stays within 1.2 × -m whatever its clients do, and serves those that behave."""

import contextlib
import os
import selectors
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from footprint import kib_outside_the_items
from harness import store_command, wait_until

MIB = 256
VALUE = os.urandom(1_000_000)
UPLOAD = store_command(b"upload", VALUE)
STALLS = {"upload": UPLOAD[:-1000], "gets": b"get large\r\n" * 500,
          "multiget": b"get" + b" large" * 500 + b"\r\n", "small gets": b"get small\r\n" * 5000,
          "long line": b"get" + b" absent" * 140_000, "dump": b"lru_crawler metadump all\r\n" * 50}
# Enough to pass the bound twice over. With more, the kernel's memory for TCP would run short, and
# other tests with it. perf/ has 900.
CROWD = 100


@pytest.fixture
def bounded(request, start):
    """Starts a server, whose memory is sampled until the test ends. A sanitizer's own memory would
    swamp that figure."""
    samples, has_ended = [0], threading.Event()

    def sample(server, pids):
        while not has_ended.wait(0.05):
            samples.append(kib_outside_the_items(server, pids))

    def start_one(*flags):
        server = start("-m", MIB, "-t", 4, *flags)
        jobs.append(pool.submit(sample, server, list(server.peers().values())))
        return server

    with ThreadPoolExecutor() as pool:
        jobs = []
        yield start_one
        has_ended.set()
        jobs[0].result()
    print(f"at most {max(samples)} KiB outside the items")
    assert request.config.getoption("--sanitized") or max(samples) < 0.2 * (MIB << 10)


def stall(stack, server, count, data):
    """Opens connections that each send what their sockets take of `data`, and never read."""
    for _ in range(count):
        connection = stack.enter_context(socket.socket())
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16384)
        connection.connect((server.host, server.port))
        connection.setblocking(False)
        connection.send(data)


def wait_until_quiet(server):
    """A client that arrives in the middle of the crowd cannot be told from it."""
    def waits():
        return server.programs.report(server.name)["frontend"]["counters"]["memory_waits"]

    def is_quiet():
        before = waits()
        time.sleep(0.7)
        return waits() == before

    wait_until(is_quiet)


def uses_large_values(client):
    assert client.set(b"mine", VALUE) == b"STORED" and client.get(b"mine") == VALUE
    client.send(b"get" + b" absent" * 3000 + b" small\r\n")
    assert client.values() == [(b"small", VALUE[:3000])]


@pytest.mark.parametrize("kind", STALLS)
def test_clients_are_served_beside_stalled_ones(bounded, kind):
    server = bounded()
    with server.connect() as earlier, contextlib.ExitStack() as stack:
        earlier.set(b"large", VALUE)
        earlier.set(b"small", VALUE[:3000])
        earlier.send(b"".join(store_command(b"k%d" % i, b"") for i in range(3000)))
        assert {earlier.line() for _ in range(3000)} == {b"STORED"}
        stall(stack, server, CROWD, STALLS[kind])
        wait_until_quiet(server)
        with server.connect() as later:
            for client in later, earlier:
                assert client.get(b"small") == VALUE[:3000]
                uses_large_values(client)
            assert kind != "upload" or later.stats()["memory_waits"] > 0


@pytest.mark.threaded
@pytest.mark.parametrize("flags", [[], ["--no-direct-reads"]], ids=str)
def test_busy_clients_are_slowed_and_never_failed(bounded, flags):
    """One thread drives them all, so none is left waiting for this process."""
    server = bounded(*flags)
    reply = b"STORED\r\nVALUE upload 0 %d\r\n%s\r\nEND\r\n" % (len(VALUE), VALUE)
    commands, replies = memoryview((UPLOAD + b"get upload\r\n") * 2), memoryview(reply * 2)
    with contextlib.ExitStack() as stack, selectors.DefaultSelector() as selector:
        for _ in range(CROWD):
            connection = stack.enter_context(server.connect()).socket
            connection.setblocking(False)
            selector.register(connection, selectors.EVENT_READ | selectors.EVENT_WRITE, [0, 0])
        while selector.get_map():
            ready = selector.select(120)
            assert ready
            for key, events in ready:
                connection, done = key.fileobj, key.data
                if events & selectors.EVENT_WRITE:
                    done[0] += connection.send(commands[done[0]:])
                    if done[0] == len(commands):
                        selector.modify(connection, selectors.EVENT_READ, done)
                if events & selectors.EVENT_READ:
                    data = connection.recv(1 << 20)
                    assert data and replies[done[1]:done[1] + len(data)].tobytes() == data
                    done[1] += len(data)
                    if done[1] == len(replies):
                        selector.unregister(connection)


def test_a_client_that_pauses_is_closed_only_if_others_need_its_memory(start):
    server = start("-t", 1)
    with server.connect() as paused, server.connect() as watcher, contextlib.ExitStack() as stack:
        paused.send(UPLOAD[:-1])
        time.sleep(3.5)
        assert paused.ask(UPLOAD[-1:]) == b"STORED"
        paused.send(UPLOAD[:-1])
        wait_until(lambda: watcher.stats()["bytes_read"] > 2 * len(VALUE))
        stall(stack, server, 30, UPLOAD[:-1])
        assert paused.replies.read() == b""
        assert watcher.stats()["stall_kicks"] > 0


def test_slow_uploads_let_a_fast_one_go_first(start):
    """They would take minutes, and send too much to count as stalled."""
    server = start("-t", 1)
    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as stack:
        fast, *slow = (stack.enter_context(server.connect()) for _ in range(21))
        storing, sent = None, 0
        while not (storing and storing.done()):
            assert sent < len(UPLOAD) - 1000
            for client in slow:
                client.send(UPLOAD[sent:sent + 1000])
            sent += 1000
            time.sleep(0.1)
            if sent == 5000:
                storing = pool.submit(fast.set, b"fast", VALUE)
        assert storing.result() == b"STORED" and sent < len(UPLOAD) // 2
