"""Requests across a link, and all that can go wrong with one."""

import contextlib
import hashlib
import mmap
import os
import re
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest

from differential import assert_matches
from harness import (MAX_WAIT, Client, free_port, is_running, seeded_random, status_of, stopped,
                     store_command, wait_until)
from links import (ASK, BULK, CLIENT, CLOSING, CONTROL, COPY, DENIED, GET, NOT_FOUND, OK, PING, SET,
                   Relay, LinkEnd, FakeBridge, hang_up, preamble, request)
from pki import Pki
from traffic import UNAVAILABLE, UNKNOWN, Traffic

MIB = 1 << 20
SECRET = "c0ffee" * 8
KEY_NAME = "skerry shared secret 1"


@pytest.fixture
def side(start, join):
    return lambda *flags: LinkEnd(start("-t", 2, "--request-timeout", MAX_WAIT, *flags), join)


@pytest.fixture
def far(side):
    return side().listen()


@pytest.fixture
def near(side, far):
    return side().dial(far.link_port).route_clients_across()


@pytest.fixture
def relay(far):
    with Relay(far.link_port) as running:
        yield running


def stores(server, key=b"key", value=b"value"):
    with server.connect() as client:
        return client.set(key, value) == b"STORED" and client.get(key) == value


def held_by(server, key):
    with server.connect() as client:
        return client.get(key)


def test_the_first_example_of_the_manual_works(programs, name, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/synapsed.md").read_text()
    ours = {"far": f"{name}-far", "near": f"{name}-near", "11211": free_port(),
            "11212": free_port(), "7400": free_port()}
    script = re.sub(rf"\b({'|'.join(ours)})\b", lambda word: str(ours[word[0]]),
                    manual.split("```")[1].removeprefix("sh"))
    if os.geteuid() == 0:
        script = re.sub(r"(?m)^skerry\S*", r"\g<0> -u root", script)
    path = f"{programs.folder.resolve()}:{os.environ['PATH']}"
    try:
        subprocess.run(["sh", "-ec", script], cwd=tmp_path, env={**os.environ, "PATH": path},
                       timeout=MAX_WAIT, check=True)
        with Client(ours["11212"]) as near, Client(ours["11211"]) as far:
            assert near.set(b"key", b"value") == b"STORED" and far.get(b"key") == b"value"
    finally:
        for pid in [int(file.read_text()) for file in tmp_path.glob("*.pid")]:
            os.kill(pid, signal.SIGTERM)
            wait_until(lambda: not is_running(pid))


def test_a_bridge_ends_with_its_server_and_so_does_the_route_to_it(start, near, far):
    def restart(each):
        each.server.stop()
        assert each.bridge.process.wait(MAX_WAIT) == 0
        each.server = start("--name", each.name, port=each.server.port)
        each.start_bridge()

    assert stores(near)
    restart(far)
    assert held_by(near, b"key") is None and stores(near, value=b"old")
    restart(near)
    assert stores(near, value=b"new") and held_by(far, b"key") == b"old"


def test_the_replies_match_memcached_across_a_link(reference, near, far):
    assert_matches(near, reference, 10, 60)
    assert far.report("cached")["meters"]["requests"] > 1000
    assert near.report("cached")["meters"]["requests"] == 0


def test_large_values_and_control_topics_cross_and_the_limit_is_clear(side):
    far = side("-I", "12m", "-m", 128).listen()
    near = side("-I", "12m", "-m", 128).dial(far.link_port).route_clients_across()
    value = seeded_random(1).randbytes(11 * MIB)
    with near.connect() as client:
        assert client.set(b"large", value) == client.set(b"old", b"v") == b"STORED"
        assert client.get(b"large") == value
        assert client.stats()["curr_items"] == 2
        assert client.ask(b"lru_crawler metadump all\r\n") == b"OK"
        listed = {line.split()[0] for line in client.lines_until(b"END")}
        assert listed == {b"key=large", b"key=old"}

        far.bridge.stop()
        far.start_bridge(*far.flags, "-I", "1m")
        near.wait_for_link()
        for command in (b"get large\r\n", store_command(b"old", bytes(MIB + 1))):
            assert client.ask(command) == b"SERVER_ERROR object too large for cache"
        assert client.get(b"old") is None
    assert "carries at most 1m" in near.bridge.log()


def test_items_keep_their_time_to_live_between_clocks_that_differ(side):
    far = side()
    with open(far.server.folder / "control", "r+b") as file, mmap.mmap(file.fileno(), 64) as head:
        booted = time.time_ns() - time.clock_gettime_ns(time.CLOCK_BOOTTIME)
        at, = [8 * i for i, word in enumerate(struct.unpack("8q", head))
               if abs(word - booted) < 10**11]
        struct.pack_into("q", head, at, struct.unpack_from("q", head, at)[0] + 50_000 * 10**9)
    near = side().dial(far.listen().link_port).route_clients_across()
    assert stores(near) and abs(near.links()[0]["clock_gap_s"] - 50_000) < MAX_WAIT

    with near.connect() as client, far.connect() as direct:
        assert client.set(b"timed", b"v", exptime=1000) == b"STORED"
        for each in (client, direct):
            assert abs(int(each.ask(b"mg timed t\r\n")[4:]) - 1000) < MAX_WAIT
            assert each.ask(b"mg key t\r\n") == b"HD t-1"
        assert client.ask(b"lru_crawler metadump all\r\n") == b"OK"
        dump = b"\n".join(client.lines_until(b"END"))
        assert abs(int(re.search(rb"key=timed exp=(\d+)", dump)[1]) - time.time() - 1000) < MAX_WAIT


def test_both_directions_share_one_link_without_deadlock(side):
    far = side().listen()
    near = side().dial(far.link_port, "--next", "cached")
    for each in (near, far):
        each.wait_for_link()
        each.route_clients_across()
    assert stores(near, b"out") and stores(far, b"back")
    assert held_by(near, b"back") is None and held_by(far, b"out") is None
    with Traffic(near.server.port, 1) as out, Traffic(far.server.port, 1, seed=2) as back:
        for traffic in (out, back) * 3:
            traffic.wait_for_progress()
    drawing = far.xseg("report")
    assert "frontend -> bridge (to other hosts)\n" in drawing
    assert "bridge (from other hosts) -> cached\n" in drawing
    assert near.report()["counters"]["connections"] == 1


def test_a_link_that_is_cut_or_damaged_mid_frame_gives_no_wrong_value(side, far, relay):
    near = side().dial(relay.port).route_clients_across()
    draws = seeded_random(1)

    def cut(frame, source, sink):
        sink.sendall(frame[:draws.randrange(1, len(frame))])
        hang_up(source, sink)

    def flip(at):
        def damage(frame, source, sink):
            sink.sendall(frame[:at] + bytes([frame[at] ^ 1]) + frame[at:][1:])
        return damage

    with Traffic(near.server.port) as traffic:
        for count, action in enumerate([cut, cut, flip(2), flip(-1)], 1):
            for number, direction in enumerate(("out", "back"), 2 * count):
                with traffic.outage():
                    assert relay.tamper(direction, action).wait(MAX_WAIT)
                    wait_until(lambda: near.report()["counters"]["connections"] == number)
                traffic.wait_for_progress()
        assert traffic.unknown_outcomes() > 0
    for each in (near, far):
        assert "its header fails its check" in each.bridge.log()
        assert "its body fails its check" in each.bridge.log()


def test_either_end_can_be_killed_or_paused_under_traffic(near, far):
    with Traffic(near.server.port) as traffic:
        for each in (near, far, near, far):
            with traffic.outage():
                traffic.kill(each.bridge.pid)
                each.bridge.kill()
                each.start_bridge()
                near.wait_for_link()
            traffic.wait_for_progress()
        for each in (near, far):
            with stopped(each.bridge.pid):
                wait_until(lambda: near.longest_wait_us() > 50_000)
            traffic.wait_for_progress()
    for each in (near, far):
        each.xseg("verify")


def test_either_end_can_be_restarted_under_traffic_both_ways_with_no_error(side, far):
    near = side().dial(far.link_port, "--next", "cached").route_clients_across()
    far.wait_for_link()
    far.route_clients_across()
    for each in (far, near):  # A cached that its frontend has left forgets at the first restart.
        each.bridge.stop()
        each.start_bridge()
    with Traffic(near.server.port, 1) as out, Traffic(far.server.port, 1, seed=2) as back:
        for each in (far, near) * 3:
            each.bridge.stop()
            each.start_bridge()
            out.wait_for_progress()
            back.wait_for_progress()


def test_a_stopping_bridge_serves_what_was_on_its_way(far):
    with FakeBridge(far.link_port) as fake:
        far.wait_for_link()
        far.bridge.process.terminate()
        while fake.read_frame()[0] != CLOSING:
            pass
        fake.send(request(1, SET, b"key", b"late"))
        assert fake.reply().status == OK
    assert far.bridge.process.wait(MAX_WAIT) == 0
    assert held_by(far, b"key") == b"late"


def test_a_stopping_bridge_has_a_timeout(side):
    far = side().listen("--link-timeout", "1s")
    near = side().dial(far.link_port)
    far.wait_for_link()
    with stopped(near.bridge.pid):
        far.bridge.stop()


def test_after_a_lost_connection_relayed_requests_bounce_until_the_link_is_opened(side, far, join):
    """A second bridge lets in requests with a fencing token."""
    near = side().dial(far.link_port)
    join(near.name, "synapsed", "door", "--listen", f"127.0.0.1:{(door := free_port())}",
         "--next", "bridge")
    with FakeBridge(door) as fake:
        def crosses(ring_pass):
            before = near.report()["counters"]["requests_sent"]
            fake.send(request(1, GET, b"key", fencing_token=ring_pass))
            fake.reply()
            return near.report()["counters"]["requests_sent"] > before

        assert crosses(1)
        far.bridge.stop()
        far.start_bridge()
        assert crosses(0) and not crosses(1)
        near.xseg("ask", "bridge", "link", "open", 0, f"127.0.0.1:{far.link_port}")
        assert crosses(1)


def test_a_silent_link_fails_its_requests_in_time_and_sends_none_twice(side, far):
    near = side().dial(far.link_port, "--link-timeout", "2s").route_clients_across()
    wait_until(lambda: stores(near, b"count", b"0"))
    with near.connect() as client:
        with stopped(far.bridge.pid):
            client.send(b"incr count 1\r\nget other\r\n")
            first = client.line()
            assert first.startswith(UNKNOWN) or first == UNAVAILABLE
            assert client.line() == client.ask(b"incr count 10\r\n") == UNAVAILABLE
            assert near.report()["fault"] == "unavailable"
        wait_until(lambda: client.ask(b"touch count 0\r\n") == b"TOUCHED")
        assert client.get(b"count") in (b"0", b"1")
    assert "it was silent for 2 s" in near.bridge.log()


@pytest.mark.parametrize("restarts", [False, True])
def test_a_write_that_was_held_up_never_lands_after_a_later_one(side, far, relay, restarts):
    near = side().dial(relay.port).route_clients_across()
    held = []

    def hold(frame, source, sink):
        held.extend((frame, source, sink))

    with near.connect() as client:
        is_held = relay.tamper("out", hold)
        client.send(store_command(b"key", b"older"))
        assert is_held.wait(MAX_WAIT)
        frame, source, sink = held
        relay.keep_open.add(sink)
        if restarts:
            near.bridge.kill()
            near.start_bridge()
        else:
            hang_up(source)
        assert client.line().startswith(UNKNOWN)
        assert client.set(b"key", b"newer") == b"STORED"
        with contextlib.suppress(OSError):
            sink.sendall(frame)
        far.wait_for_log("it has connected again")
        assert client.get(b"key") == b"newer"


def test_a_new_connection_waits_for_the_old_ones_requests_in_its_own_class_only(far):
    def served():
        return far.report()["counters"]["requests_served"]

    with contextlib.ExitStack() as stack:
        with stopped(far.server.peers()["cached"]):
            old = stack.enter_context(FakeBridge(far.link_port))
            old.send(request(1, SET, b"key", b"older"))
            wait_until(lambda: served() == 1)
            new = stack.enter_context(FakeBridge(far.link_port))
            new.send(request(1, SET, b"key", b"newer"))
            new.send(request(2, PING), CONTROL)
            new.send(request(3, ASK, b"links"), CONTROL)
            assert new.reply().id == 3 and served() == 2
        assert {new.reply()[:3] for _ in range(2)} == {(CLIENT, 1, OK), (CONTROL, 2, OK)}
    assert held_by(far, b"key") == b"newer"


def test_control_and_copy_have_slots_when_client_and_bulk_have_used_theirs(far):
    gets = b"".join(request(number, GET, b"key", room=0) for number in range(4000))
    with FakeBridge(far.link_port) as fake:
        with stopped(far.server.peers()["cached"]):
            for traffic in (CLIENT, BULK, COPY, CONTROL):
                fake.send(gets, traffic)
            wait_until(lambda: far.report()["counters"]["requests_served"] == 3872 + 64 + 128 + 32)
        replies = [fake.reply() for _ in range(16_000)]
    for traffic in range(4):
        assert [reply[1:3] for reply in replies if reply.traffic == traffic] == [
            (number, NOT_FOUND) for number in range(4000)]


@pytest.mark.unsanitized
def test_a_slow_link_pushes_back_and_memory_stays_bounded(near, far):
    def mib_of(bridge):
        return int(status_of(bridge.pid)["RssAnon"][0]) / 1024

    assert stores(near)
    before = [mib_of(each.bridge) for each in (near, far)]
    command = store_command(b"flood", bytes(MIB // 2))
    with near.connect() as client:
        with stopped(far.bridge.pid):
            client.socket.settimeout(0.5)
            with pytest.raises(TimeoutError):
                for _ in range(400):
                    client.send(command)
            assert mib_of(near.bridge) < before[0] + 16

    with FakeBridge(far.link_port) as deaf, pytest.raises(OSError):
        assert stores(far, b"large", bytes(MIB // 2))
        for number in range(10**6):
            deaf.send(request(number % 1000, GET, b"large", room=MIB // 2))
            assert mib_of(far.bridge) < before[1] + 64
    far.wait_for_log("link 32768 with")
    assert stores(near)


def test_objects_cross_to_a_far_filed(side, disk, join, programs, tmp_path):
    (tmp_path / "far").mkdir()
    far = side("--backing", tmp_path / "far", "--no-cache").listen(exported="filed")
    local = disk("--no-cache")
    data = seeded_random(2).randbytes(3 * MIB)
    with Relay(far.link_port) as relay, local.connect() as nbd:
        near = LinkEnd(local.server, join).dial(relay.port).route_clients_across("nbd")
        for direction in ("out", "back"):
            is_cut = relay.tamper(direction, lambda frame, source, sink: hang_up(source, sink))
            if direction == "out":
                nbd.write(0, data)
            assert nbd.read(0, len(data)) == data and is_cut.is_set()
        programs.xseg("verify", near.name)
    assert (tmp_path / "far/objects/disk0.00000001").read_bytes() == data[MIB:2 * MIB]
    assert local.stored(MIB, 10) == bytes(10)


def test_links_are_opened_and_closed_at_run_time(side, far, programs):
    other, near = side().listen(), side()
    near.start_bridge("--name", "the near one")
    assert stores(other)

    def items_by(link):
        return near.xseg("ask", "bridge", "stats", "--link", link)

    for number, each in ((0, far), (7, other), (7, other)):
        near.xseg("ask", "bridge", "link", "open", number, f"localhost:{each.link_port}")
    assert re.search(r"\bitems 0\b", items_by(0)) and re.search(r"\bitems 1\b", items_by(7))
    assert f"localhost:{other.link_port}" in near.xseg("report")
    assert other.links()[0]["name"] == "the near one"

    for words, problem in [("link open 7 127.0.0.1:1", "Close it first"),
                           ("link open 1 127.0.0.1:x", "no port"),
                           ("link open 40000 127.0.0.1:1", "a link's number"),
                           ("link shut 7", "say `link open")]:
        assert problem in programs.xseg_refusal("ask", near.name, "bridge", words)
    near.xseg("ask", "bridge", "link close 7")
    assert list(near.links()) == [0]
    assert "unavailable" in programs.xseg_refusal("ask", near.name, "bridge", "stats", "--link", 7)
    other.wait_for_link(state="down")
    assert other.report()["fault"] != "unavailable"


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_link_numbers_stay_with_their_hosts_when_a_listener_restarts(side, end):
    listener, first, second = side().listen("--link-timeout", "2s"), side(), side()
    listener.route_clients_across()

    def arrives(host, name, number):
        host.dial(listener.link_port, "--next", "cached", "--name", name)
        listener.wait_for_link(number, name=name, state="up")

    def restart():
        getattr(listener.bridge, end)()
        listener.start_bridge()

    arrives(first, "first", 0)
    arrives(second, "second", 32768)
    assert stores(second, value=b"old") and stores(listener, value=b"new")
    listener.xseg("ask", "bridge", "stats", "--link", 32768)
    for each in (first, second):
        each.bridge.stop()
    restart()
    arrives(second, "third", 32769)
    with listener.connect() as client:
        assert client.ask(b"get key\r\n") == UNAVAILABLE
    arrives(first, "first", 0)
    assert held_by(listener, b"key") == b"new"

    for each in (first, second):
        each.bridge.stop()
    listener.xseg("ask", "bridge", "link close 0")
    restart()
    arrives(first, "second", 32768)
    arrives(second, "fourth", 0)
    assert held_by(listener, b"key") == b"old"


def test_a_link_0_that_was_dialed_never_passes_to_a_caller(side, far, programs):
    listener = side().listen().route_clients_across()
    order = ("ask", "bridge", f"link open 0 127.0.0.1:{far.link_port}")
    listener.xseg(*order)
    assert stores(listener)
    listener.bridge.stop()
    listener.start_bridge()
    side().dial(listener.link_port, "--next", "cached")
    listener.wait_for_link(32768)
    listener.xseg(*order)
    assert held_by(listener, b"key") == b"value"

    listener.bridge.stop()
    file = listener.server.folder / "bridge.links"
    file.write_bytes(file.read_bytes()[:-1])
    result = programs.run("skerry-synapsed", "--segment", listener.name, "--port", "bridge")
    assert result.returncode == 1 and "bridge.links is cut short" in result.stderr


def test_a_remote_side_cannot_use_the_topics_of_a_bridge_behind_the_exported_port(side, join):
    far = side()
    join(far.name, "synapsed", "inner")
    with FakeBridge(far.listen(exported="inner").link_port, versions=(1, 9)) as fake:
        for topic in (b"link open 1 127.0.0.1:%d" % far.link_port, b"links", b"report"):
            fake.send(request(1, ASK, topic))
            assert fake.reply().status == DENIED
    assert far.report("inner")["details"]["links"] == []


def test_a_link_of_version_1_refuses_the_flags_that_it_cannot_carry(side):
    listener = side().listen()
    with FakeBridge(listener.link_port, versions=(1, 1)), listener.connect() as client:
        listener.wait_for_link(0, state="up")
        listener.route_clients_across()
        for command in b"ms k 1 E5\r\nv", b"ms k 1 MA N0\r\nv", b"md k x":
            assert b"too old for a flag" in client.ask(command + b"\r\n")


def test_clients_of_a_bridge_that_ends_never_fall_through_to_its_next_port(start, join, far,
                                                                           programs):
    near = LinkEnd(start("--request-timeout", "200ms"), join).dial(
        far.link_port, "--next", "cached")
    assert "cannot stand between" in programs.xseg_refusal(
        "plug", near.name, "bridge", "--after", "frontend")
    near.route_clients_across()
    assert "is the last peer" in programs.xseg_refusal("unplug", near.name, "bridge")
    assert "cycle" in programs.xseg_refusal("set-next", near.name, "bridge", "bridge")
    for end in ("kill", "stop"):
        getattr(near.bridge, end)()
        near.xseg("recover")
        with near.connect() as client:
            assert client.ask(b"get key\r\n") == b"SERVER_ERROR request timed out"
        assert near.report("frontend")["next"] == "bridge"
        near.start_bridge()
    wait_until(lambda: stores(near))
    assert held_by(far, b"key") == b"value"


def test_a_store_cannot_be_exported_past_its_cache(side, programs, tmp_path):
    far = side("--backing", tmp_path)
    result = programs.run("skerry-synapsed", "--segment", far.name, "--next", "filed")
    assert result.returncode == 1 and "would see different data" in result.stderr


@pytest.mark.parametrize("opening, log_entry", [
    (preamble(3, 4), "no common version: it speaks 3 to 4, and this side 1 to 2"),
    (b"get key\r\n", "it is not a skerry-synapsed"),
    (preamble() + bytes(16), "a frame is damaged"),
])
def test_a_bad_handshake_is_refused_and_other_links_go_on(near, far, opening, log_entry):
    assert stores(near)
    with socket.create_connection(("127.0.0.1", far.link_port), MAX_WAIT) as stranger:
        stranger.sendall(opening)
        while stranger.recv(1000):
            pass
    far.wait_for_log(log_entry)
    assert stores(near) and near.report()["counters"]["connections"] == 1


def test_handshakes_are_bounded_in_number_and_time(side):
    far = side().listen()
    with contextlib.ExitStack() as stack:
        for _ in range(260):
            stack.enter_context(socket.create_connection(("127.0.0.1", far.link_port)))
        wait_until(lambda: far.report()["counters"]["handshakes_failed"] == 4)
        with FakeBridge(far.link_port) as fake:
            fake.send(request(1, PING))
            assert fake.reply().status == OK
    far.bridge.stop()
    with socket.create_connection(("127.0.0.1", far.listen("--link-timeout", "100ms").link_port)):
        far.wait_for_log("no handshake within 0.1 s")


def test_a_secret_is_read_as_people_save_it_and_hides_the_data(side, tmp_path):
    (tmp_path / "unix").write_text(SECRET + "\n")
    (tmp_path / "windows").write_bytes(b"\xef\xbb\xbfanother secret of some length\r\n")
    far = side().listen("--secret-file", tmp_path / "unix")
    with Relay(far.link_port, is_plain=False) as relay:
        near = side().dial(relay.port, "--secret-file", tmp_path / "windows")
        for each in (near, far):
            each.wait_for_log("Both sides need the same secret")
        assert far.report()["counters"]["connections"] == 0

        (tmp_path / "windows").write_bytes(b"\xef\xbb\xbf" + SECRET.encode() + b"\r\n")
        near.bridge.process.send_signal(signal.SIGHUP)
        assert stores(near.route_clients_across(), value=b"private" * 100_000)
        assert len(relay.seen) > 1_400_000 and b"private" not in relay.seen
        assert SECRET not in near.bridge.log() + far.bridge.log()

    key = hashlib.pbkdf2_hmac("sha256", SECRET.encode(), KEY_NAME.encode(), 100_000).hex()
    probe = ["openssl", "s_client", "-brief", "-connect", f"127.0.0.1:{far.link_port}"]
    for more, is_let_in in (([], False), (["-psk", key, "-psk_identity", KEY_NAME,
                                           "-allow_no_dhe_kex"], True)):
        said = subprocess.run([*probe, *more], input=b"", capture_output=True).stderr
        assert (b"TLSv1.3" in said and b"Server Temp Key" in said) == is_let_in, said

    near.bridge.stop()
    near.dial(far.link_port)
    wait_until(lambda: near.report()["counters"]["handshakes_failed"] > 0 and near.links()[0][
        "problem"])
    assert near.links()[0]["state"] == "down"


def test_certificates_are_checked_both_ways(side, pki, tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "secret").write_text(SECRET)
    foreign = Pki(tmp_path / "other")

    def flags(identity, authority):
        return ("--ssl-chain-cert", identity.folder / "server.pem", "--ssl-key",
                identity.folder / "server.key", "--ssl-ca-cert", authority.folder / "authority.pem")

    far, near = side().listen(*flags(pki, pki)), side()
    for credentials, host, verifier, problem in [
            (flags(foreign, pki), "localhost", far, "the certificate is refused"),
            (flags(pki, foreign), "localhost", near, "the certificate is refused"),
            (("--secret-file", tmp_path / "secret"), "localhost", near, "certificate is refused"),
            (flags(pki, pki), "127.0.0.1", near, "IP address mismatch")]:
        near.dial(far.link_port, *credentials, host=host)
        verifier.wait_for_log(problem)
        near.bridge.stop()
    assert far.report()["counters"]["connections"] == 0
    near.dial(far.link_port, *flags(pki, pki), host="localhost").route_clients_across()
    assert stores(near)
    assert held_by(far, b"key") == b"value"


def test_flags_that_cannot_work_are_refused(programs, tmp_path):
    def check(*flags):
        return programs.run("skerry-synapsed", "--segment", "none", "--check", *flags)

    for name, data in (("empty", b"\r\n"), ("wide", "word".encode("utf-16")), ("good", b"x" * 32)):
        (tmp_path / name).write_bytes(data)
    everywhere = f"0.0.0.0:{free_port()}"
    for flags, problem in [
            (("--listen", everywhere), "not a loopback address"),
            (("--listen", everywhere, "--secret-file", ""), "not a loopback address"),
            (("--connect", everywhere), "not a loopback address"),
            (("--connect", ":1"), "no host"),
            (("--congestion-control", "none"), "tcp_allowed_congestion_control"),
            (("--take-over",), "cannot take over"),
            (("--link-timeout", "0"), "at least 50ms"),
            (("--ssl-chain-cert", "x"), "Give both"),
            (("--secret-file", tmp_path / "empty"), "holds no secret"),
            (("--secret-file", tmp_path / "wide"), "UTF-16"),
            (("--secret-file", tmp_path / "missing"), "No such file")]:
        result = check(*flags)
        assert result.returncode != 0 and problem in result.stderr, flags
    for flags in (("--insecure",), ("--secret-file", tmp_path / "good")):
        assert check("--listen", everywhere, *flags).returncode == 0
