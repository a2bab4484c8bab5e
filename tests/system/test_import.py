"""`skerry import`, between the real memcached and Skerry."""

import contextlib
import os
import pty
import signal
import struct
import subprocess
import time

import pytest

from backends import DelayRelay, Interceptor, once
from harness import MAX_WAIT, Client, free_port, seeded_random, stopped, store_command, wait_until
from transfers import fill, item_of

DAY = 86400
SAFE = "the import did not finish. It is safe to run it again"
FLUSH = "Flush the target before you run it again"


@pytest.fixture
def memcached(backends):
    return lambda *flags: backends(1, *map(str, flags))[0]


def places(source, target):
    return ["import", "--from", f"localhost:{source.port}", "--to", f"localhost:{target.port}"]


@pytest.fixture
def copy(programs):
    def run(source, target, *flags, status=0, **options):
        result = programs.run("skerry", *places(source, target), *flags, **options)
        assert result.returncode == status, result.stdout + result.stderr
        assert "Sanitizer" not in result.stderr
        return result
    return run


def fill_plainly(server, count):
    fill(server, {b"key%d" % i: (b"old", 0, 0) for i in range(count)})


def binary_set(server, key):
    with server.connect() as client:
        client.send(struct.pack(">BBHBBHIIQQ", 0x80, 1, len(key), 8, 0, 0, len(key) + 9, 0, 0, 0) +
                    key + b"v")
        assert client.replies.read(24)[6:8] == bytes(2)


@pytest.fixture
def hooked():
    with contextlib.ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(Interceptor(*arguments))


def test_items_go_to_skerry_and_back_with_their_flags_and_expiry(start, memcached, copy):
    draw, began = seeded_random(1), int(time.time())
    spans = [-1, 1000, 30 * DAY, 400 * DAY]
    keys = [b"two words", b"%41+\r\n\0\xff", b"\xfe" * 186, *(b"key%d" % i for i in range(2500))]
    wanted = {key: (draw.randbytes(draw.choice([0, 1, 100, 2000])), draw.getrandbits(32),
                    draw.choice(spans)) for key in keys}
    wanted |= {b"large%d" % i: (draw.randbytes(900_000), 0, -1) for i in range(6)}
    old, new, again = memcached(), start("-t", 2), memcached()
    fill(old, {key: (value, flags, began + span if span > 30 * DAY else max(span, 0))
               for key, (value, flags, span) in wanted.items()})
    with old.connect() as client:
        assert client.set(b"\xc3\xa9" * 125, b"longest") == b"STORED"

    for source, target in (old, new), (new, again):
        result = copy(source, target)
        assert result.stdout.startswith("copied 2510 of 2510 items")
        assert result.stdout.count("\n") == 1
        assert "copying, 0 of 2510 keys" in result.stderr and "\x1b" not in result.stderr
    with again.connect() as client:
        assert client.get(b"\xc3\xa9" * 125) == b"longest"
        for key, (value, flags, span) in wanted.items():
            *item, left = item_of(client, key)
            assert item == [value, flags]
            assert left == -1 if span == -1 else -5 <= span - left <= time.time() - began + 5
    assert "2510 already at the target" in copy(old, new).stdout


def test_a_proxy_spreads_an_import_and_is_a_source_too(backends, proxied, copy):
    source, target, *servers = backends(5)
    proxy = proxied(servers, "--replicas", 2)
    fill(source, {b"key%d" % i: (b"v", i, 0) for i in range(100)} | {b"a b": (b"v", 0, 0)})
    assert "copied 101 of 101" in copy(source, proxy).stdout
    assert sum(server.connect().stats()["curr_items"] - 1 for server in servers) == 202
    with proxy.connect() as client:
        assert item_of(client, b"key7") == (b"v", 7, -1)
    assert "copied 101 of 101" in copy(proxy, target).stdout
    with target.connect() as client:
        assert item_of(client, b"key7") == (b"v", 7, -1)


def test_keys_from_the_binary_protocol_are_copied_or_named(start, memcached, copy):
    source, target = memcached(), start()
    for key in b"a f9 X\r\nEN", b"long " * 40:
        binary_set(source, key)
    result = copy(source, target, status=2)
    assert "copied 1 of 2" in result.stdout and "  1 failed" in result.stdout
    assert "long%20long" in result.stderr and "only the binary protocol" in result.stderr
    with target.connect() as client:
        assert item_of(client, b"a f9 X\r\nEN") == (b"v", 0, -1)


@pytest.mark.parametrize("to_skerry", [True, False])
def test_a_refused_value_is_reported_and_costs_the_target_nothing(start, memcached, copy,
                                                                  to_skerry):
    source, target = memcached("-I", "2m"), start() if to_skerry else memcached()
    fill(source, {b"small": (b"old", 0, 0), b"both": (bytes(1_500_000), 0, 0),
                  b"huge": (b"flush_all\r\n" * 150_000, 0, 0)})
    fill(target, {b"both": (b"newer", 0, 0)})
    result = copy(source, target, status=2)
    assert result.stdout.splitlines()[1:] == [
        "  1 already at the target, which keeps its own", "  1 failed"]
    assert "huge was not copied" in result.stderr and "too large" in result.stderr
    with target.connect() as client:
        assert [client.get(key) for key in (b"small", b"both", b"huge")] == [b"old", b"newer", None]


@pytest.mark.parametrize("from_skerry", [True, False])
def test_stale_items_are_left_out_and_can_still_be_won(start, memcached, copy, from_skerry):
    source, target = start() if from_skerry else memcached(), memcached()
    fill_plainly(source, 2)
    with source.connect() as client:
        assert client.ask(b"md key0 I\r\n") == b"HD"
        assert client.ask(b"mg coming N600\r\n") == b"HD W"
        assert "  2 stale" in copy(source, target).stdout
        assert client.ask(b"mg key0\r\n") == b"HD X W"
        assert client.ask(b"mg key1 h\r\n") == b"HD h0"
    with target.connect() as client:
        assert client.stats()["curr_items"] == 1


def test_what_clients_do_between_the_read_and_the_write_wins(start, memcached, copy, hooked):
    source, target = memcached(), start()
    fill_plainly(source, 6)

    def change():
        with source.connect() as old, target.connect() as new:
            new.set(b"key0", b"target's")
            old.set(b"key1", b"changed")
            old.ask(b"delete key2\r\n")
            old.ask(b"touch key3 -1\r\n")

    def delete():
        with source.connect() as old:
            old.ask(b"delete key4\r\n")

    hooks = once(b"me key", delete), once(b"ms key", change)
    result = copy(source, hooked(target, lambda data: hooks[0](data) or hooks[1](data)))
    assert "copied 2 of 6" in result.stdout
    assert "  1 already" in result.stdout and "  3 gone" in result.stdout
    with target.connect() as client:
        assert [client.get(b"key%d" % i) for i in range(6)] == [
            b"target's", b"changed", None, None, None, b"old"]


def test_an_item_that_keeps_changing_is_left_out(start, memcached, copy, hooked):
    source, target = memcached(), start()
    fill(source, {b"hits": (b"0", 0, 0)})
    with source.connect() as client:
        def count(data):
            if b"ms hits" in data:
                client.ask(b"incr hits 1\r\n")
        summary = copy(source, hooked(target, count)).stdout
        assert "copied 0 of 1" in summary and "  1 kept changing" in summary
        assert client.get(b"hits") == b"3"
    with target.connect() as client:
        assert client.get(b"hits") is None


def test_a_touch_between_the_read_and_the_write_reaches_the_copy(start, memcached, copy, hooked):
    source, target = memcached(), start()
    spans = {b"shorter": (3600, 600), b"longer": (600, 3600), b"mortal": (0, 600),
             b"immortal": (600, 0), b"dying": (0, 1)}
    fill(source, {key: (b"v", 0, before) for key, (before, _) in spans.items()})

    def touch():
        with source.connect() as client:
            for key, (_, after) in spans.items():
                client.ask(b"touch %s %d\r\n" % (key, after))

    copy(source, hooked(target, once(b"ms ", touch)))
    with target.connect() as client:
        for key in b"shorter", b"longer", b"mortal":
            assert abs(item_of(client, key)[2] - spans[key][1]) < MAX_WAIT
        assert item_of(client, b"immortal")[2] == -1
        wait_until(lambda: client.get(b"dying") is None)


def test_a_value_that_is_emptied_under_the_same_cas_is_not_left_at_the_target(start, copy, hooked):
    source, target = start(), start()
    fill(source, {b"k": (b"old", 0, 0)})

    def empty():
        with source.connect() as client:
            client.ask(b"md k x\r\n")

    copy(source, hooked(target, once(b"ms ", empty)))
    assert target.connect().get(b"k") == b""


def test_a_source_that_fails_among_its_values_leaves_no_copy(memcached, copy, hooked):
    source, target = memcached(), memcached()
    fill_plainly(source, 3)
    broken = hooked(source, once(b"mg key", lambda: b"VA 3 c1 t-1\r\nold\r\nnonsense\r\n"))
    assert copy(broken, target, status=1).stdout.splitlines()[1:] == ["  3 not reached", SAFE]
    with target.connect() as client:
        assert (client.stats()["total_items"], client.stats()["curr_items"]) == (1, 0)


@pytest.mark.parametrize("command", [b"ms key0", b"md key0"])
def test_a_write_with_an_unknown_outcome_calls_for_a_flush(memcached, proxied, copy, hooked,
                                                           command):
    source, behind = memcached(), memcached()
    fill_plainly(source, 1)

    def hook(data):
        if b"ms key0" in data:
            with source.connect() as client:
                client.ask(b"delete key0\r\n")
        if command in data:
            raise OSError("the proxy loses its server")

    result = copy(source, proxied([hooked(behind, hook)]), status=2)
    assert "SERVER_ERROR outcome unknown" in result.stderr
    assert "  1 sent, but not confirmed" in result.stdout and FLUSH in result.stdout


def test_an_add_that_timed_out_is_not_confirmed(start, memcached, copy, hooked):
    source, behind = memcached(), memcached()
    fill_plainly(source, 1)
    with DelayRelay(behind.port) as delayer:
        target = start("--backends", delayer.address, "--backend-timeout", MAX_WAIT,
                       "--request-timeout", 6)
        wait_until(lambda: target.connect().ask(b"mg k\r\n") == b"EN")

        def deliver_after_the_timeout(reply):
            if b"timed out" in reply:
                delayer.may_write.set()
            return reply

        with delayer.holding_writes():
            result = copy(source, hooked(target, lambda _: None, deliver_after_the_timeout),
                          status=2)
        wait_until(lambda: behind.state_of(b"key0"))
    assert "SERVER_ERROR request timed out" in result.stderr
    assert "  1 sent, but not confirmed" in result.stdout and FLUSH in result.stdout


def test_a_write_that_no_server_took_has_only_failed(memcached, proxied, copy, hooked):
    source, behind = memcached(), memcached()
    fill_plainly(source, 1)
    proxy = proxied([behind])

    def lose_server():
        behind.stop()
        proxy.wait_until_out(behind)

    result = copy(source, hooked(proxy, once(b"ms key0", lose_server)), status=2)
    assert "SERVER_ERROR server unavailable" in result.stderr
    assert result.stdout.splitlines()[1:] == ["  1 failed"]


@pytest.mark.parametrize("victim", ["source", "target"])
@pytest.mark.parametrize("fate", ["dies", "hangs", "is interrupted"])
def test_an_interrupted_import_deletes_its_copies_or_says_so(
        programs, memcached, hooked, victim, fate):
    servers = {"source": memcached(), "target": memcached()}
    fill_plainly(servers["source"], 5000)
    with contextlib.ExitStack() as stack:
        def interrupt():
            with servers["target"].connect() as client:
                client.set(b"bystander", b"v")
            if fate == "dies":
                return servers[victim].stop()
            stack.enter_context(stopped(servers[victim].process.pid))
            if fate == "is interrupted":
                wait_until(lambda: started)[0].send_signal(signal.SIGINT)

        started = []
        relay = hooked(servers["target"], once(b"ms ", interrupt))
        started.append(programs.spawn("skerry", *places(servers["source"], relay), "--timeout",
                                      3 if fate == "hangs" else MAX_WAIT))
        summary, log = started[0].communicate(timeout=MAX_WAIT)
    assert started[0].returncode == 1
    if victim == "source":
        assert summary.splitlines()[1:] == ["  5000 not reached", SAFE]
        with servers["target"].connect() as client:
            assert (client.stats()["total_items"], client.stats()["curr_items"]) == (2049, 1)
    else:
        assert summary.splitlines()[1:4] == [
            "  2048 sent, but not confirmed", "  2952 not reached", "the import did not finish"]
        assert FLUSH in summary and "safe" not in summary
    wanted = {"dies": (victim, "was lost"), "hangs": (victim, "silent"),
              "is interrupted": ("interrupted",)}[fate]
    assert all(word in log.splitlines()[-1] for word in wanted)


def test_the_rollback_after_sigterm_keeps_what_a_client_stored(programs, start, memcached, hooked):
    source, target = memcached(), start()
    fill_plainly(source, 3)
    with contextlib.ExitStack() as stack, target.connect() as client:
        def interrupt(data):
            if b"mg key0 s" in data:
                client.set(b"key1", b"client's")
                stack.enter_context(stopped(source.process.pid))
                wait_until(lambda: started)[0].terminate()

        started = []
        started.append(programs.spawn("skerry", *places(hooked(source, interrupt), target)))
        summary, _ = started[0].communicate(timeout=MAX_WAIT)
        assert started[0].returncode == 1 and summary.splitlines()[2:] == ["  2 not reached", SAFE]
        assert [client.get(b"key%d" % i) for i in range(3)] == [None, b"client's", None]


def test_a_busy_crawler_is_waited_for(memcached, copy, hooked):
    source, target = memcached(), memcached()
    fill_plainly(source, 3)
    busy = b"BUSY currently processing crawler request\r\n"
    result = copy(hooked(source, once(b"metadump", lambda: busy)), target)
    assert "waiting for the source's crawler" in result.stderr and "copied 3" in result.stdout
    always = hooked(source, lambda data: b"metadump" in data and busy)
    assert "kept its crawler busy" in copy(always, target, "--timeout", 2, status=1).stderr


def test_a_target_that_evicts_is_pointed_out(start, memcached, proxied, copy):
    source = memcached()
    fill(source, {b"key%d" % i: (bytes(10_000), 0, 0) for i in range(600)})
    assert "the target evicted" in copy(source, small := start("-m", 4, "-t", 1)).stdout
    assert "the target evicted" in copy(source, proxied([f"127.0.0.1:{small.port}"])).stdout


def test_what_cannot_work_is_refused_with_the_reason(programs, start, memcached, copy, hooked):
    source, target = memcached(), start("-l", "127.0.0.1,127.0.0.2")

    def refusal(*arguments, status=1, **options):
        result = copy(*arguments, status=status, **options)
        assert result.stdout == ""
        return result.stderr

    def answering(marker, reply):
        return hooked(source, lambda data: marker in data and reply)

    nobody = memcached()
    nobody.stop()
    assert "Connection refused" in refusal(source, nobody)
    assert "lru_crawler enable" in refusal(memcached("-o", "no_lru_crawler"), target)
    assert "with -X" in refusal(memcached("-X"), target)
    assert "1.6.13 or later" in refusal(target, answering(b"mn", b"ERROR\r\n"))
    for listing in b"key=a\nSERVER_ERROR oh\r\n", b"key=a%4\n", b"key=%s\n" % (b"k" * 251):
        assert "broke off its list" in refusal(answering(b"metadump", listing), target)
    assert "TMPDIR" in refusal(source, target, wrapper=["env", "TMPDIR=/no/such"])
    assert "need --from-tls" in refusal(source, target, "--tls-ca", "ca.pem", status=64)
    assert "the same server" in refusal(source, source, status=64)
    result = programs.run("skerry", "import", "--from", f"127.0.0.1:{target.port}",
                          "--to", f"127.0.0.2:{target.port}")
    assert result.returncode == 64 and "the same server" in result.stderr
    assert programs.run("skerry", "import", "--to", f"localhost:{free_port()}").returncode == 64


def test_tls_and_logins(start, memcached, copy, pki, password_file, tmp_path):
    source = memcached(*pki.flags(), "-Y", password_file)
    target = start(*pki.flags(f"ssl_ca_cert={pki.folder}/authority.pem,ssl_verify_mode=2"))
    with Client(source.port, tls=pki.client_context()) as client:
        client.send(store_command(b"login", b"ann s3cret") + store_command(b"k", bytes(200_000)))
        assert [client.line(), client.line()] == [b"STORED"] * 2
    tls = ["--from-tls", "--to-tls", "--tls-cert", pki.folder / "server.pem",
           "--tls-key", pki.folder / "server.key"]
    assert "certificate" in copy(source, target, *tls, status=1).stderr
    tls += ["--tls-ca", pki.folder / "authority.pem"]
    assert "wants a login" in copy(source, target, *tls, status=1).stderr
    (tmp_path / "wrong").write_text("ann:guess\n")
    assert "refused the login" in copy(source, target, *tls, "--from-login", tmp_path / "wrong",
                                       status=1).stderr
    copy(source, target, *tls, "--from-login", password_file, "--to-login", password_file)
    with target.connect(tls=pki.client_context("server")) as client:
        assert client.get(b"k") == bytes(200_000) and client.get(b"login") is None


def test_a_terminal_has_one_line_that_is_redrawn(programs, start, memcached, tmp_path):
    source = memcached()
    start("-s", tmp_path / "socket")
    fill_plainly(source, 3)
    screen, terminal = pty.openpty()
    subprocess.run([programs.folder / "skerry", "import", "--from", source.address,
                    "--to", tmp_path / "socket"],
                   check=True, stdout=terminal, stderr=terminal, timeout=MAX_WAIT)
    shown = b""
    while not shown.endswith(b"\n"):
        shown += os.read(screen, 1 << 16)
    assert b"\rcopying, 0 of 3 keys" in shown and b"\r\x1b[Kcopied 3 of 3" in shown
    assert shown.count(b"\n") == 1
