"""A frontend that was replaced ends, whatever the clients that it cannot hand over do."""

import contextlib
import os
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import MAX_WAIT, Client, free_port, is_running, store_command, wait_until
from pipelines import Pipeline

LARGE = os.urandom(900_000)


class Frontends:
    """Frontends that take TLS on `tls_port`, and plain text on the pipeline's port."""

    def __init__(self, pipeline, pki, stack):
        self.pipeline, self.pki, self.stack, self.tls_port = pipeline, pki, stack, free_port()

    def start(self, *flags):
        return self.pipeline.frontend(
            "-p", self.tls_port, "--enable-ssl", "--ssl-chain-cert", self.pki.folder / "server.pem",
            "--ssl-key", self.pki.folder / "server.key", *flags)

    def plain(self):
        return self.stack.enter_context(self.pipeline.connect())

    def secure(self):
        """Returns a TLS client whose reads fail if the connection ends without close_notify."""
        context = self.pki.client_context()
        context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
        client = self.stack.enter_context(Client(self.tls_port, tls=context))
        client.socket.suppress_ragged_eofs = False
        assert client.ask(b"mn\r\n") == b"MN"
        return client


@pytest.fixture
def frontends(programs, name, pki):
    with contextlib.ExitStack() as stack:
        pipeline = Pipeline(programs, name, cached_flags=("-m", 32))
        stack.callback(pipeline.stop)
        yield Frontends(pipeline, pki, stack)


def wait_for_bytes_read(control, before, count):
    """`before` is an earlier `stats`. This adds to the count as it asks, and allows for that."""
    asked = 0

    def has_read():
        nonlocal asked
        asked += len(b"stats \r\n")
        return control.stats()["bytes_read"] - before["bytes_read"] - asked >= count

    wait_until(has_read)


def test_an_old_frontend_ends_in_time_whatever_clients_do(frontends):
    old = frontends.start("-t", 2, "--retire-timeout", 1)
    plain = frontends.plain()
    assert plain.set(b"large", LARGE) == b"STORED"
    idle, in_value, deaf = (frontends.secure() for _ in range(3))
    deaf_plain, movable = frontends.plain(), frontends.plain()
    silent = frontends.stack.enter_context(
        socket.create_connection(("127.0.0.1", frontends.tls_port), MAX_WAIT))
    wait_until(lambda: plain.stats()["curr_connections"] == 7)
    in_value.send(b"set k 0 0 4\r\nha")
    movable.send(b"set moved 0 0 4\r\nha")
    for client in (deaf, deaf_plain):
        assert client.ask(b"get%s\r\n" % (b" large" * 1000)).startswith(b"VALUE")

    frontends.start()
    old.wait()
    assert idle.replies.read() == in_value.replies.read() == silent.recv(1) == b""
    assert plain.get(b"k") is None
    assert movable.ask(b"lf\r\n") == b"STORED"
    assert plain.get(b"moved") == b"half"


@pytest.mark.threaded
def test_commands_that_were_read_are_answered_whole_before_the_close(frontends):
    old = frontends.start("-t", 1, "--retire-timeout", 10 * MAX_WAIT)
    control = frontends.plain()
    assert control.set(b"large", LARGE) == b"STORED"
    idle, in_value, slow_reader = (frontends.secure() for _ in range(3))
    before = control.stats()
    half, gets = b"set k 0 0 4\r\nha", b"get large\r\n" * 30
    in_value.send(half)
    slow_reader.send(gets)
    wait_for_bytes_read(control, before, len(half + gets))

    frontends.start()
    assert idle.ask(b"mn\r\n") == b"MN"
    frontends.start()
    # With one thread, this shows that all connections have been told to close.
    assert idle.replies.read() == b""
    assert in_value.ask(b"lf\r\n" + store_command(b"late", b"v")) == b"STORED"
    assert in_value.replies.read() == b""
    slow_reader.send(store_command(b"late", b"v"))
    for _ in range(30):
        assert slow_reader.values() == [(b"large", LARGE)]
    assert slow_reader.replies.read() == b""
    old.wait()
    assert (control.get(b"k"), control.get(b"late")) == (b"half", None)


@pytest.mark.threaded
def test_a_client_that_never_pauses_gets_a_reply_to_each_command_that_ran(frontends):
    old = frontends.start("-t", 2, "--retire-timeout", 10 * MAX_WAIT)
    control, busy = frontends.plain(), frontends.secure()
    assert control.set(b"n", b"0") == b"STORED"
    is_under_way = threading.Event()

    def count():
        """Every write ends in the middle of a command."""
        replies = 0
        busy.send(b"incr n 1\r\n" * 50 + b"incr")
        while line := busy.replies.readline():
            replies += 1
            assert line == b"%d\r\n" % replies
            is_under_way.set()
            with contextlib.suppress(OSError):
                busy.send(b" n 1\r\nincr")
        return replies

    with ThreadPoolExecutor(1) as pool:
        counting = pool.submit(count)
        assert is_under_way.wait(MAX_WAIT)
        frontends.start()
        frontends.start()
        try:
            replies = counting.result(MAX_WAIT)
        finally:
            busy.socket.close()
    old.wait()
    assert int(control.get(b"n")) == replies


@pytest.mark.unsanitized
def test_a_burst_of_restarts_does_not_fill_the_segment(frontends):
    """The segment has room for 15 of these, and none reaches its timeout."""
    flags = ("-t", 32, "--retire-timeout", 10 * MAX_WAIT)
    runs = [frontends.start(*flags)]
    plain = frontends.plain()
    for number in range(18):
        frontends.secure().send(b"set k 0 0 4\r\nha")
        plain.send(b"set n 0 0 2\r\n")
        runs.append(frontends.start(*flags))
        assert plain.ask(b"%02d\r\n" % number) == b"STORED"
        for run in runs[:-4]:
            run.wait()
    assert plain.get(b"n") == b"17"


def test_xseg_restart_leaves_no_old_frontends_under_default_settings(start, programs, pki):
    server = start("-t", 1, *pki.flags())
    with contextlib.ExitStack() as stack:
        first = server.peers()["frontend"]
        lasting = stack.enter_context(server.connect(tls=pki.client_context()))
        assert lasting.set(b"k", b"v") == b"STORED"
        for _ in range(2):
            programs.xseg("restart", server.name, "frontend")
        wait_until(lambda: not is_running(first))
        assert lasting.replies.read() == b""
