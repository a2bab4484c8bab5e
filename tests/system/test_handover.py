"""A hand-started frontend: its sockets, its timeouts, and the hand-over to a successor."""

import contextlib
import functools
import itertools
import os
import resource
import select
import signal
import socket
import struct
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from binary import Op, ask, counter_packet, packet, read_reply, store_packet
from harness import (MAX_WAIT, Client, Skerry, accepts, free_port, is_running, needs_root,
                     status_of, store_command, wait_until)
from pipelines import Pipeline
from pki import Pki

RECEIPT = struct.pack("=II", 2, 2) + b"\x08\x01"


@pytest.fixture
def pipeline(programs, name, request):
    made = Pipeline(programs, name, **getattr(request, "param", {}))
    yield made
    made.stop()


@pytest.fixture
def keep():
    """Closes what it is given at the end of the test."""
    with contextlib.ExitStack() as stack:
        yield stack.enter_context


def assert_all_answer(clients):
    for number, client in enumerate(clients):
        client.send(b"mg absent O%d\r\n" % number)
    assert [client.line() for client in clients] == [b"EN O%d" % n for n in range(len(clients))]


def test_a_frontend_listens_by_itself_and_lends_its_sockets_to_the_next(pipeline):
    kept, dropped, added = free_port(), free_port(), free_port()
    old = pipeline.by_hand("-l", f"127.0.0.1,127.0.0.1:{dropped}", "-p", kept)
    with Client(dropped) as client:
        assert client.set(b"k", b"v") == b"STORED"
        pipeline.by_hand("--take-over", "-l", f"127.0.0.1:{kept}", "-l", f"127.0.0.1:{added}")
        old.wait()
        assert client.get(b"k") == b"v"
    for port in (kept, added):
        with Client(port) as client:
            assert client.get(b"k") == b"v"
    assert not accepts(dropped)


@pytest.mark.unsanitized
def test_a_port_in_use_is_named_and_check_binds_nothing(pipeline):
    assert pipeline.by_hand("-p", pipeline.port, "--check").process.wait() == 0
    refused = pipeline.by_hand("-p", pipeline.port)
    assert refused.process.wait() == 1
    assert f"cannot listen on 127.0.0.1:{pipeline.port}" in refused.log()


def can_bind(port):
    with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True


@needs_root
def test_a_low_port_is_bound_before_root_is_given_up(programs, name):
    result = programs.run("skerry-frontend", "--segment", name, "--next", "cached", "-u", "nobody",
                          "-p", next(filter(can_bind, range(900, 1024))))
    # It gets as far as looking for its segment.
    assert name in result.stderr and "cannot listen" not in result.stderr


def text_round(client, key, count, value):
    client.send(store_command(key, value) + b"incr %s.n 1\r\nget %s no %s\r\n" % (key, key, key))
    yield
    assert (client.line(), client.line()) == (b"STORED", b"%d" % count)
    assert client.values() == [(key, value)] * 2


def meta_round(client, key, count, value):
    client.send(b"ms %s %d q\r\n%s\r\n" % (key, len(value), value) +
                b"ma %s.n v\r\nmg %s v\r\n" % (key, key))
    yield
    client.line()
    assert (client.line(), client.line()) == (b"%d" % count, b"VA %d" % len(value))
    assert client.replies.read(len(value) + 2) == value + b"\r\n"


def binary_round(client, key, count, value):
    client.send(store_packet(Op.SETQ, key, value) + counter_packet(Op.INCR, key + b".n", 1, 0, 0) +
                packet(Op.GETQ, b"no") + packet(Op.GET, key, opaque=count))
    yield
    assert read_reply(client).value == struct.pack(">Q", count)
    reply = read_reply(client)
    assert (reply.opaque, reply.value) == (count, value)


@pytest.mark.threaded
def test_checked_traffic_in_every_dialect_runs_through_many_take_overs(pipeline, tmp_path, keep):
    unix = keep(socket.create_server(str(tmp_path / "s"), family=socket.AF_UNIX))
    running = pipeline.frontend("-t", 2, also=[unix])
    control, done, counts = keep(pipeline.connect()), threading.Event(), {}

    def talk(key, place, play_round):
        with Client(place) as client:
            for first in itertools.count(1, 20):
                # Only the first is large, so that all are sent before any reply has to be read.
                rounds = [play_round(client, key, count, os.urandom(size)) for count, size in
                          zip(range(first, first + 20), [first * 997 % 60_000, *range(19)])]
                for step in rounds + rounds:
                    next(step, None)
                counts[key] = first + 19
                if done.is_set():
                    return

    def visit():
        while not done.is_set():
            with pipeline.connect() as client:
                assert client.ask(b"mn\r\n") == b"MN"

    def wait_for_progress():
        before = dict(counts)
        wait_until(lambda: all(counts[key] > before[key] for key in counts) or
                   any(job.done() for job in jobs))

    talkers = list(itertools.product([pipeline.port, tmp_path / "s"],
                                     [text_round, meta_round, binary_round]))
    for number in range(len(talkers)):
        assert control.set(b"k%d.n" % number, b"0") == b"STORED"
        counts[b"k%d" % number] = 0
    with ThreadPoolExecutor(len(talkers) + 1) as pool:
        jobs = [pool.submit(talk, key, *talker) for key, talker in zip(list(counts), talkers)]
        jobs.append(pool.submit(visit))
        try:
            for threads in (3, 1, 2, 2, 1, 3):
                wait_for_progress()
                old, running = running, pipeline.frontend("-t", threads, also=[unix])
                old.wait()
            wait_for_progress()
        finally:
            done.set()
    for job in jobs:
        job.result()
    assert {key: int(control.get(key + b".n")) for key in counts} == counts


@pytest.mark.parametrize("pipeline", [{"cached_flags": ("-I", "16m")}], ids=["16m"], indirect=True)
def test_connections_move_in_whatever_state_they_are(pipeline, keep):
    flags = "-I", "16m", "-m", 4096  # Its memory for clients holds all the unread replies.
    old = pipeline.frontend(*flags)
    control, silent, in_line, in_value, in_refusal, in_packet, unread, half_closed, quitting = (
        keep(pipeline.connect()) for _ in range(9))
    large, set_packet = os.urandom(12 << 20), store_packet(Op.SET, b"b", b"binary")
    assert control.set(b"large", large) == b"STORED"
    before = control.stats()
    sent = {in_line: b"mg abs", in_value: b"set v 0 0 200000\r\n" + large[:150_000],
            in_refusal: b"set r 0 0 20000000\r\nmn\r\n", in_packet: set_packet[:30],
            unread: b"get large\r\n", half_closed: b"get large\r\n",
            quitting: b"get large\r\nquit\r\nmn\r\n"}
    for client, data in sent.items():
        client.send(data)
    half_closed.socket.shutdown(socket.SHUT_WR)
    for client in (unread, half_closed, quitting):
        client.socket.recv(1, socket.MSG_PEEK)
    unread.send(b"mn\r\n")

    pipeline.frontend(*flags)
    old.wait()
    after = control.stats()
    assert (after["curr_connections"], after["total_connections"]) == (9, 9)
    assert after["bytes_written"] - before["bytes_written"] < 3 * len(large)
    assert ask(silent, packet(Op.NOOP)).status == 0
    assert in_line.ask(b"ent k\r\n") == b"EN kabsent"
    assert in_value.ask(large[150_000:200_000] + b"\r\n") == b"STORED"
    assert control.get(b"v") == large[:200_000]
    assert in_refusal.ask(b"x" * 19_999_996 + b"\r\n") == b"SERVER_ERROR object too large for cache"
    assert in_refusal.ask(b"mg r\r\n") == b"EN"
    assert ask(in_packet, set_packet[30:]).status == 0
    for client in (unread, half_closed, quitting):
        assert client.values() == [(b"large", large)]
    assert unread.line() == b"MN"
    assert half_closed.replies.read() == quitting.replies.read() == b""


def test_logins_move_with_their_connections(pipeline, password_file, keep):
    old = pipeline.frontend("--auth-file", password_file)
    known, stranger = keep(pipeline.connect()), keep(pipeline.connect())
    assert known.set(b"login", b"ann s3cret") == b"STORED"
    assert stranger.set(b"login", b"ann wrong") == b"CLIENT_ERROR authentication failure"
    pipeline.frontend("--auth-file", password_file)
    old.wait()
    assert known.get(b"k") is None
    assert stranger.ask(b"get k\r\n") == b"CLIENT_ERROR unauthenticated"


@pytest.mark.threaded
def test_tls_connections_finish_with_the_old_process(pipeline, pki, keep):
    port = free_port()
    flags = ["--retire-timeout", 2 * MAX_WAIT,
             "-t", 2, "-p", port, "--enable-ssl", "--ssl-chain-cert", pki.folder / "server.pem",
             "--ssl-key", pki.folder / "server.key"]
    old = pipeline.frontend(*flags)
    plain = keep(pipeline.connect())
    assert plain.stats()["pid"] == old.process.pid
    with Client(port, tls=pki.client_context()) as secure:
        new = pipeline.frontend(*flags)
        wait_until(lambda: plain.stats()["pid"] == new.process.pid)
        assert secure.set(b"k", b"v") == b"STORED"
        assert secure.stats()["pid"] == old.process.pid
        with Client(port, tls=pki.client_context()) as later:
            assert (later.get(b"k"), later.stats()["pid"]) == (b"v", new.process.pid)
    old.wait()


def test_requests_to_a_stopped_cached_time_out_in_every_dialect(pipeline, keep):
    pipeline.frontend("--request-timeout", "50ms")
    text, binary = keep(pipeline.connect()), keep(pipeline.connect())
    wait_until(lambda: text.set(b"k", b"v") == b"STORED")
    cached = pipeline.cached.process
    cached.send_signal(signal.SIGSTOP)
    try:
        wait_until(lambda: all(status_of(task.name)["State"][0] == "T"
                               for task in Path(f"/proc/{cached.pid}/task").iterdir()))
        text.send(b"gat 0 k a b\r\nset a 0 0 1 noreply\r\n1\r\nmg k v q h\r\nmd b q\r\nstats\r\n"
                  b"cache_memlimit 64\r\nlru_crawler metadump all\r\nmn\r\n")
        binary.send(store_packet(Op.SETQ, b"b", b"2") + packet(Op.GETKQ, b"b") + packet(Op.STAT) +
                    packet(Op.NOOP))
        assert list(text.lines_until(b"MN")) == [b"SERVER_ERROR request timed out"] * 6
        assert [read_reply(binary).status for _ in range(4)] == [0x86, 0x86, 0x86, 0]
    finally:
        cached.send_signal(signal.SIGCONT)
    wait_until(lambda: text.ask(b"touch k 0\r\n") == b"TOUCHED")

    def stats():
        text.send(b"stats\r\nmn\r\n")
        return {line for line in text.lines_until(b"MN") if line.startswith(b"STAT")}

    assert {b"STAT get_hits 0", b"STAT get_misses 0"} <= wait_until(stats)


def xseg_restart_moves_plain_connections_and_leaves_tls_ones(pipeline, keep):
    programs, pki = pipeline.programs, Pki(Path(keep(tempfile.TemporaryDirectory())))
    port = free_port()
    server = Skerry(programs, ["-t", 2, *pki.flags(), "-l", f"127.0.0.1,notls:127.0.0.1:{port}",
                               "--retire-timeout", 2 * MAX_WAIT])
    keep(contextlib.ExitStack()).callback(server.stop)
    plain, pids = keep(Client(port)), []
    for value in (b"1", b"2", b"3"):
        with server.connect(tls=pki.client_context()) as secure:
            plain.send(b"set k 0 0 1\r\n")
            pids.append(server.peers()["frontend"])
            result = programs.run("xseg", "restart", server.name, "frontend")
            assert result.returncode == 0, result.stderr
            assert plain.ask(value + b"\r\n") == b"STORED"
            assert secure.get(b"k") == value
    wait_until(lambda: not any(map(is_running, pids)))
    assert plain.get(b"k") == b"3"


def settings_counts_and_ages_carry_over(pipeline, keep):
    old = pipeline.frontend()
    client = keep(pipeline.connect())
    keep(pipeline.connect())

    def longest_idle():
        stats = client.stats(b"conns")
        return max((stats[name.replace("listen_addr", "secs_since_last_cmd")]
                    for name in stats if name.endswith("listen_addr")))

    wait_until(lambda: longest_idle() >= 2)
    client.get(b"before")
    client.send(b"stats reset\r\nverbosity 2\r\nstats detail on\r\nlru_crawler disable\r\n")
    assert [client.line() for _ in range(4)] == [b"RESET", b"OK", b"OK", b"OK"]
    client.stats(b"sizes_enable")
    client.get(b"after")
    for _ in range(2):
        new = pipeline.frontend()
        old.wait()
        old = new
    stats, settings = client.stats(), client.stats(b"settings")
    assert (stats["get_misses"], stats["total_connections"]) == (1, 0)
    assert stats["uptime"] >= 2 and longest_idle() >= 2
    assert [settings[name] for name in ("verbosity", "detail_enabled", "track_sizes",
                                        "lru_crawler")] == [2, "yes", "yes", "no"]


def a_successor_that_is_out_of_descriptors_takes_the_rest_later(pipeline, keep):
    old = pipeline.frontend()
    clients = [keep(pipeline.connect()) for _ in range(100)]
    assert_all_answer(clients)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    new = pipeline.frontend(wrapper=["prlimit", "--nofile=64:"])
    wait_until(lambda: "out of descriptors" in new.log() and "goes on serving" in old.log())
    assert [client.ask(b"mn\r\n") for client in clients] == [b"MN"] * 100
    resource.prlimit(new.process.pid, resource.RLIMIT_NOFILE, limits)
    old.wait()
    assert_all_answer(clients)


def connections_outlast_a_successor_that_does_not_take_them(pipeline, keep, fault):
    old = pipeline.frontend()
    clients = [keep(pipeline.connect()) for _ in range(3)]
    assert_all_answer(clients)
    pipeline.handover_file.unlink()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(str(pipeline.handover_file))
        listener.listen()
        listener.settimeout(MAX_WAIT)
        stub = pipeline.start("skerry-stub", "--port", "frontend", "--take-over")

        def greet():
            """The old frontend hangs up and calls again if the answer is slow to come."""
            channel = keep(listener.accept()[0])
            with contextlib.suppress(ConnectionError):
                channel.recv(1 << 16)
                channel.send(b"\1" + RECEIPT[1:] if fault == "other version" else RECEIPT)
                if fault == "other version" or channel.recv(1 << 16):  # An offer.
                    return channel

        channel = wait_until(greet)
    if fault == "dies":
        channel.close()
    assert_all_answer(clients)
    wait_until(lambda: "goes on serving" in old.log())
    if fault != "dies":
        hang_up = select.poll()
        hang_up.register(channel, select.POLLHUP)
        assert hang_up.poll(MAX_WAIT * 1000)
        with pytest.raises(ConnectionError):
            channel.send(RECEIPT)

    stub.process.kill()
    stub.process.wait()
    assert_all_answer(clients)
    pipeline.frontend()
    old.wait()
    assert_all_answer(clients)


def another_version_is_refused_and_a_failed_successor_does_no_harm(pipeline, _keep):
    port = free_port()
    old = pipeline.by_hand("-p", port)
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as channel:
        channel.connect(str(pipeline.handover_file))
        channel.send(b"\1" + RECEIPT[1:])
        assert channel.recv(100) == b"" and "another version" in old.log()
    pipeline.handover_file.unlink()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as left_behind:
        left_behind.bind(str(pipeline.handover_file))
    with Client(port) as client:
        assert client.set(b"k", b"v") == b"STORED"

        def is_restored():
            with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as probe:
                return probe.connect_ex(str(pipeline.handover_file)) == 0

        wait_until(is_restored)
        pipeline.by_hand("-p", port, "--take-over")
        old.wait()
        assert client.get(b"k") == b"v"


# These spend seconds waiting for a peer's clock, so they run at once, beside the tests above.
SLOW_CASES = {
    "xseg restart": xseg_restart_moves_plain_connections_and_leaves_tls_ones,
    "carry over": settings_counts_and_ages_carry_over,
    "out of descriptors": a_successor_that_is_out_of_descriptors_takes_the_rest_later,
    "failed successor": another_version_is_refused_and_a_failed_successor_does_no_harm,
    **{fault: functools.partial(connections_outlast_a_successor_that_does_not_take_them,
                                fault=fault) for fault in ("other version", "dies", "stalls")},
}


@pytest.fixture(scope="module", autouse=True)
def slow_cases(programs, request):
    """Starts the selected cases, each on its own pipeline, and returns their futures."""
    def run_case(title):
        name = f"test-{os.getpid()}-{title.replace(' ', '-')}"
        with contextlib.ExitStack() as stack:
            stack.callback(programs.run, "xseg", "destroy", name)
            pipeline = Pipeline(programs, name)
            stack.callback(pipeline.stop)
            SLOW_CASES[title](pipeline, stack.enter_context)

    titles = [item.callspec.params["title"] for item in request.session.items
              if item.function is test_slow_case]
    with ThreadPoolExecutor(len(SLOW_CASES)) as pool:
        yield {title: pool.submit(run_case, title) for title in titles}


@pytest.mark.parametrize("title", SLOW_CASES)
def test_slow_case(slow_cases, title):
    slow_cases[title].result()


# After the slow cases, which would be short of descriptors beside it.
@pytest.mark.unsanitized
def test_ten_thousand_connections_move(pipeline, keep):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limits[1] < 10_500:
        pytest.skip("too few open files are allowed")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 10_500), limits[1]))
    old = pipeline.frontend("-t", 2, "--conn-limit", 10_000)
    clients = []
    for _ in range(10):
        clients += [keep(pipeline.connect()) for _ in range(1000)]
        assert_all_answer(clients[-1:])
    pipeline.frontend("-t", 2, "--conn-limit", 100)
    old.wait()
    assert_all_answer(clients)
    assert clients[0].stats()["curr_connections"] == 10_000
