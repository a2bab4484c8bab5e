"""Gets that the frontend and local clients answer from cached's memory, with no request."""

import contextlib
import csv
import json
import os
import signal
import threading
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor

import pytest

from batches import read_all, set_all
from binary import Op, packet, read_reply
from harness import MAX_WAIT, is_running, stopped, wait_until
from scripts import call, folder_with


def direct_reads(client):
    return client.stats()["direct_reads"]


def is_direct(client, key):
    before = direct_reads(client)
    client.get(key)
    return direct_reads(client) == before + 1


def bench(programs, server, *flags):
    result = programs.run("xseg-bench", "--segment", server.name, "--keys", 100, "--json", *flags)
    assert result.returncode == 0, result.stdout + result.stderr
    return json.loads(result.stdout)


def requests_at_cached(server):
    return server.programs.report(server.name)["cached"]["meters"]["requests"]


@pytest.mark.threaded
def test_every_dialect_is_answered_while_cached_is_stopped(start):
    server = start("-t", 2)
    large = os.urandom(700_000)
    with server.connect() as client, server.connect() as binary:
        client.set(b"k", b"v", flags=5)
        client.set(b"large", large)
        binary.send(packet(Op.GET, b"k"))
        assert read_reply(binary).value == b"v"
        with stopped(server.peers()["cached"]):
            client.send(b"get k absent large\r\n")
            assert client.values() == [(b"k", b"v"), (b"large", large)]
            assert client.ask(b"mg k f s t\r\n") == b"HD f5 s1 t-1"
            assert client.ask(b"mg absent v\r\n") == b"EN"
            binary.send(packet(Op.GETK, b"k") + packet(Op.GET, b"absent"))
            assert read_reply(binary).value == b"v" and read_reply(binary).status == 1
        stats = client.stats()
        assert (stats["direct_reads"], stats["get_hits"], stats["get_misses"]) == (8, 5, 3)


def test_a_large_value_is_left_out_where_the_reply_has_none(client):
    client.set(b"large", b"v" * 100_000)
    cas = client.ask(b"mg large c\r\n").removeprefix(b"HD c")
    assert client.ask(b"mg large v C%s\r\nmg large s\r\nmn\r\n" % cas).startswith(b"HD")
    assert (client.line(), client.line()) == (b"HD s100000", b"MN")


def test_an_item_counts_as_fetched_as_if_the_read_had_been_a_request(client):
    for change, shown in ((b"incr k 1\r\n", b"HD h1"), (b"md k I\r\n", b"HD h1"),
                          (b"ms k 1 E77\r\n2\r\n", b"HD h0")):
        assert client.ask(b"ms k 1 E77\r\n1\r\n") == b"HD"
        assert client.get(b"k") and client.ask(change)
        assert client.ask(b"mg k h\r\n").startswith(shown)


def test_a_value_of_any_size_is_read_in_one_trip(start):
    server = start("-t", 1, "-m", 256, "-I", "32m")
    values = {b"%d" % size: os.urandom(size) for size in (32_767, 32_768, 300_000, 20_000_000)}
    with server.connect() as client:
        assert all(client.set(key, value) == b"STORED" for key, value in values.items())
        with stopped(server.peers()["cached"]):
            assert read_all(client, values) == values


@pytest.mark.parametrize("fate", [signal.SIGCONT, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_frontend_that_stops_while_it_sends_a_value_holds_no_writer_up(start, programs, fate):
    """The readers check every byte, while a local client writes all of the memory over."""
    server = start("-t", 1, "-m", 16)
    frontend = server.peers()["frontend"]
    versions = [bytes([letter]) * 900_000 for letter in b"ab"]
    has_ended = threading.Event()

    def keep_reading():
        with contextlib.suppress(ConnectionError), server.connect() as reader:
            while not has_ended.is_set():
                if reader.ask(b"mg large v\r\n") == b"VA 900000":
                    value = reader.replies.read(900_002)
                    was_cut = fate == signal.SIGKILL and len(value) < 900_002
                    assert value[:-2] in versions or was_cut

    with ThreadPoolExecutor() as pool:
        reading = pool.submit(keep_reading)
        try:
            for version in versions * 3:
                with server.connect() as client:
                    client.set(b"large", version)
                with stopped(frontend):
                    bench(programs, server, "--op", "set", "--size", 200_000, "--count", 200)
            os.kill(frontend, fate)
        finally:
            has_ended.set()
        reading.result()


def test_a_stopped_cached_does_not_hold_up_any_number_of_reads(start):
    server = start("-t", 1)
    values = {b"k%d" % i: b"v" for i in range(6000)}
    with server.connect() as client:
        set_all(client, values)
        with stopped(server.peers()["cached"]):
            assert read_all(client, list(values)) == values


def test_a_stopped_reader_does_not_hold_up_the_writer(start, programs):
    server = start("-m", 8)
    reader = programs.spawn("xseg-bench", "--segment", server.name, "--keys", 20, "--size", 100_000,
                            "--verify", "--seconds", 3600)
    try:
        wait_until(lambda: any(port["meters"]["direct_reads"]
                               for port in programs.report(server.name).values()))
        with server.connect() as client:
            for _ in range(5):
                with stopped(reader.pid):
                    for i in range(100):
                        assert client.set(b"k%d" % i, b"x" * 100_000) == b"STORED"
                assert client.stats()["evictions"] > 0
    finally:
        reader.terminate()
    assert reader.wait(MAX_WAIT) == 0, reader.communicate()


def test_a_get_waits_for_a_write_of_its_key_that_another_connection_has_in_flight(start):
    server = start("-t", 1)
    with server.connect() as writer, server.connect() as reader:
        writer.set(b"k", b"old")
        with stopped(server.peers()["cached"]):
            writer.send(b"get absent\r\nset k 0 0 3 noreply\r\nnew\r\n")
            assert writer.line() == b"END"
            assert reader.get(b"other") is None
            reader.send(b"get k\r\n")
        assert reader.values() == [(b"k", b"new")]


def test_reads_count_for_the_last_access_and_against_eviction(start):
    with start("-m", 4).connect() as client:
        client.set(b"hot", b"v")
        assert client.ask(b"mg hot h u\r\n") == b"HD h0"
        assert is_direct(client, b"hot")
        assert client.ask(b"mg hot h u\r\n") == b"HD h1"
        client.set(b"cold", b"v")
        for step in range(12):
            assert client.get(b"hot") == b"v"
            set_all(client, {b"%d-%d" % (step, i): b"x" * 1000 for i in range(1000)})
        assert client.get(b"hot") == b"v" and client.get(b"cold") is None


def test_no_mark_is_lost_under_steady_reads(start):
    values = {b"k%d" % i: b"v" for i in range(1000)}
    with start("-t", 2).connect() as client:
        set_all(client, values)
        assert read_all(client, list(values)) == values
        client.send(b"lru_crawler metadump all\r\n")
        assert sum(b"fetch=yes" in line for line in client.lines_until(b"END")) == len(values)


def test_pipelined_keys_in_base64_each_get_their_own_value(client):
    """The codec decodes them all into one buffer."""
    keys = [b"key%d" % i for i in range(100)]
    set_all(client, {key: key for key in keys})
    client.send(b"".join(b"mg %s b v\r\nmg %s v\r\n" % (b64encode(key), key) for key in keys))
    for key in keys:
        assert [client.line() for _ in range(4)] == [b"VA %d" % len(key), key] * 2


def test_expired_and_flushed_items_are_not_served(start):
    with start().connect() as client:
        client.set(b"brief", b"v", exptime=1)
        wait_until(lambda: client.get(b"brief") is None)
        client.set(b"k", b"v")
        assert client.ask(b"flush_all 1\r\n") == b"OK"
        time.sleep(2)
        assert client.get(b"k") is None
        assert is_direct(client, b"k")


def test_a_get_that_wins_or_creates_is_a_request(start):
    with start().connect() as client:
        assert client.ask(b"mg k N30 s\r\n") == b"HD s0 W"
        assert client.ask(b"mg k N30 s\r\n") == b"HD s0 Z"
        client.set(b"k", b"v", exptime=100)
        assert client.ask(b"mg k R10\r\n") == b"HD"
        assert client.ask(b"mg k R200\r\n") == b"HD W"
        assert direct_reads(client) == 2


def test_they_stop_while_a_peer_is_plugged_in(start, join, programs):
    server = start("--lua")
    join(server.name, "tap", "tap")
    with server.connect() as client:
        for after in "frontend", "scriptd":
            assert is_direct(client, b"k")
            programs.xseg("plug", server.name, "tap", "--after", after)
            assert not is_direct(client, b"k")
            programs.xseg("unplug", server.name, "tap")
        assert is_direct(client, b"k")
    assert programs.report(server.name)["tap"]["counters"]["misses"] == 2


def test_with_lua_they_are_for_keys_that_no_script_names(start, tmp_path):
    refusing = 'hook("{}", function(command) refuse("no") end)'
    folder = folder_with(tmp_path / "lua", one=refusing.format("login:"))
    server = start("--lua-dir", folder)
    with server.connect() as client:
        client.set(b"late:1", b"v")
        assert all(is_direct(client, key) for key in (b"late:1", b"login", b"maple"))
        assert client.ask(b"get login:1\r\n") == b"CLIENT_ERROR no"
        assert call(client, "map:new:m") == "CREATED"
        folder_with(folder, two=refusing.format("late:"))
        os.kill(server.process.pid, signal.SIGHUP)
        wait_until(lambda: "two.lua was loaded" in server.log())
        assert client.ask(b"get late:1\r\n") == b"CLIENT_ERROR no"
        assert is_direct(client, b"other")


def test_in_front_of_a_store_only_a_hit_is_direct(start, tmp_path):
    server = start("--backing", tmp_path)
    with server.connect() as client:
        client.set(b"k", b"v")
        assert is_direct(client, b"k") and not is_direct(client, b"absent")
    server.stop()
    with start("--backing", tmp_path).connect() as client:
        assert not is_direct(client, b"k") and is_direct(client, b"k")
        assert client.get(b"k") == b"v"


def test_they_go_on_after_cached_is_killed_or_replaced(start, programs):
    server = start()
    with server.connect() as client:
        for value in b"one", b"two":
            os.kill(pid := server.peers()["cached"], signal.SIGKILL)
            wait_until(lambda: not is_running(pid))
            assert client.set(b"k", value) == b"STORED"
            assert is_direct(client, b"k") and client.get(b"k") == value
            programs.xseg("restart", server.name, "cached")
            assert client.get(b"k") == value and is_direct(client, b"k")


def test_they_can_be_turned_off(start, programs):
    server = start("--no-direct-reads")
    with server.connect() as client:
        assert not is_direct(client, b"k")
    bench(programs, server, "--count", 1000)
    assert requests_at_cached(server) > 1000


@pytest.mark.parametrize("depth", [1, 512])
def test_xseg_bench_measures_either_way(start, programs, depth):
    server = start()
    assert bench(programs, server, "--count", 5000, "--iodepth", depth, "--verify")["hits"] >= 5000
    assert requests_at_cached(server) < 1000
    assert bench(programs, server, "--count", 5000, "--iodepth", depth, "--lanes")["hits"] == 5000
    assert requests_at_cached(server) > 5000
    bench(programs, server, "--count", 5000, "--iodepth", depth, "--op", "get:20,set,delete",
          "--verify")


def test_a_client_stops_reading_when_its_whole_server_is_killed(start, name, programs):
    server = start("--name", name)
    reader = programs.spawn("xseg-bench", "--segment", name, "--keys", 10, "--seconds", 3600)
    try:
        wait_until(lambda: any(port["meters"]["direct_reads"]
                               for port in programs.report(name).values()))
        server.kill()
        assert reader.wait(MAX_WAIT) == 1 and "no route" in "".join(reader.communicate())
    finally:
        reader.kill()


def test_an_idle_reader_does_not_keep_the_memory_of_a_server_that_has_stopped(start):
    server = start("-m", 16)
    with open(server.folder / "cached.items", "rb") as items:
        assert os.fstat(items.fileno()).st_blocks * 512 >= 16 << 20
        server.stop()
        assert os.fstat(items.fileno()).st_blocks == 0


def test_top_and_traces_count_them(start, programs, tmp_path):
    server = start()
    trace = programs.spawn("xseg", "trace", server.name, "--sample", 1, "--count", 3,
                           "-o", tmp_path / "csv")
    top = programs.spawn("xseg", "top", server.name, "--json", "--count", 1, "--interval", 0.2)
    with server.connect() as client:
        while trace.poll() is None or top.poll() is None:
            client.send(b"get absent\r\n")
            assert client.line() == b"END"
    frontend = json.loads(top.communicate()[0])["ports"][0]
    assert frontend["name"] == "frontend"
    assert frontend["direct_reads_per_s"] == pytest.approx(frontend["requests_per_s"], abs=10)
    trace.communicate()
    rows = list(csv.DictReader((tmp_path / "csv").read_text().splitlines()))
    assert [(row["status"], row["ok"], row["path"]) for row in rows] == [("not found", "1", "")] * 3
    assert all(int(row["received_ns"]) <= int(row["replied_ns"]) for row in rows)
