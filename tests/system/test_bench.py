"""xseg-bench, on a live server."""

import contextlib
import gzip
import json
import os
import signal
import struct
import subprocess

import pytest

from harness import MAX_WAIT, wait_until

FIRST_KEY = b"bench:0000000000"


@pytest.fixture
def server(start):
    return start("-t", 2)


def bench(server, *flags, status=0):
    result = server.programs.run("xseg-bench", "--segment", server.name, "--json", *flags)
    assert result.returncode == status, result.stderr
    assert (result.stderr == "") == (status == 0)
    return json.loads(result.stdout)


@contextlib.contextmanager
def endless_bench(server, *flags, **popen):
    command = [server.programs.folder / "xseg-bench", "--segment", server.name, "--seconds", 1000,
               *flags]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True,
                          **popen) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until_read(client, key):
    wait_until(lambda: client.ask(b"mg %s h u\r\n" % key) == b"HD h1")


def test_gets_hit_unless_the_cache_is_left_empty(server):
    flags = ["--op", "get", "--keys", 300, "--count", 1000, "--iodepth", 16]
    assert bench(server, *flags, "--no-fill")["misses"] == 1000
    figures = bench(server, *flags, "--size", 5000)
    assert figures.items() >= {"version": 1, "ops": 1000, "hits": 1000, "misses": 0, "errors": 0,
                               "errors_by_status": {}, "interrupted": False}.items()
    assert 0 < figures["p50_ns"] <= figures["p99_ns"] <= figures["p999_ns"] <= figures["max_ns"]
    assert figures["ops_per_s"] == pytest.approx(1000 / figures["seconds"], abs=1)
    # These values are larger than the room that it offers at first.
    assert bench(server, *flags, "--no-fill")["hits"] == 1000


def test_each_op_does_its_work(server):
    with server.connect() as client:
        bench(server, "--op", "set", "--pattern", "seq", "--count", 50, "--size", 7, "--threads", 3)
        assert client.stats()["curr_items"] == 50 and len(client.get(b"bench:0000000049")) == 7
        bench(server, "--op", "delete", "--pattern", "seq", "--count", 20, "--no-fill")
        assert bench(server, "--op", "ping", "--seconds", "20ms")["ops"] > 0
        assert client.stats()["curr_items"] == 30


@pytest.mark.threaded
def test_a_verified_mix_depends_only_on_its_seed(server):
    def hits(*flags):
        return bench(server, "--op", "get:6,set:2,delete:1,ping:1", "--pattern", "zipf", "--keys",
                     100, "--count", 2000, "--verify", *flags)["hits"]

    assert hits("--iodepth", 4) == hits("--threads", 3, "--iodepth", 32)
    assert hits("--iodepth", 4) != hits("--iodepth", 4, "--seed", 2)


def test_a_window_larger_than_the_buffers_waits_for_them(server):
    figures = bench(server, "--op", "get,set", "--size", "300k", "--keys", 5, "--count", 150,
                    "--iodepth", 512, "--verify")
    assert (figures["ops"], figures["misses"]) == (150, 0)


@pytest.mark.parametrize("flaw", ["wrong", "torn", "stale"])
def test_verify_catches_what_another_client_wrote(server, flaw):
    with server.connect() as client:
        bench(server, "--op", "set", "--pattern", "seq", "--keys", 2, "--count", 2, "--verify")
        old, foreign = client.get(FIRST_KEY), client.get(b"bench:0000000001")
        client.ask(b"flush_all\r\n")
        with endless_bench(server, "--keys", 1, "--verify", "--json") as process:
            new = wait_until(lambda: client.get(FIRST_KEY))
            values = {"wrong": foreign, "torn": new[:64] + old[64:], "stale": old}
            client.set(FIRST_KEY, values[flaw])
            wait_until_read(client, FIRST_KEY)
            process.send_signal(signal.SIGINT)
            figures = json.loads(process.stdout.read())
            assert process.wait(MAX_WAIT) == 1
    assert figures["errors_by_status"] == {f"{flaw} value": figures["errors"]}


def test_a_terminal_gets_a_progress_bar_and_ctrl_c_the_figures_so_far(server):
    screen, terminal = os.openpty()
    with endless_bench(server, "--keys", 1, stderr=terminal) as process, server.connect() as client:
        os.close(terminal)
        shown = b""
        while b"running [" not in shown:
            shown += os.read(screen, 1000)
        wait_until_read(client, FIRST_KEY)
        process.send_signal(signal.SIGINT)
        output = process.stdout.read()
        assert process.wait(MAX_WAIT) == 0
    os.close(screen)
    assert ", interrupted\n" in output and " hits, 0 misses\n" in output


def test_the_benchmark_ends_with_the_server(server):
    with endless_bench(server, "--keys", 1, "--json") as process:
        with server.connect() as client:
            wait_until_read(client, FIRST_KEY)
        server.stop()
        assert "no route" in json.loads(process.stdout.read())["errors_by_status"]
        assert process.wait(MAX_WAIT) == 1


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_trace_is_played_once(server, tmp_path, pack):
    trace = tmp_path / "trace"
    trace.write_bytes(pack(struct.pack(">3I", 7, 4_000_000_000, 7) * 2000))
    assert bench(server, "--trace", trace, "--iodepth", 64, "--verify")["hits"] == 6000
    with server.connect() as client:
        assert client.stats()["curr_items"] == 2 and client.get(b"bench:4000000000")


def test_what_the_server_refuses_is_named(server):
    figures = bench(server, "--op", "set", "--size", "2m", "--count", 3, status=1)
    assert figures["errors_by_status"] == {"too large": 3}
    for flags, cause in [(["--size", "2m"], "too large"), (["--target", "nowhere"], "nowhere")]:
        result = server.programs.run("xseg-bench", "--segment", server.name, *flags)
        assert result.returncode == 1 and cause in result.stderr and result.stdout == ""


@pytest.mark.parametrize("content, cause", [
    (None, "No such file"), (b"", "has 0 bytes"), (b"12345", "has 5 bytes"),
    (gzip.compress(bytes(400), mtime=0)[:-6], "cut short")])
def test_a_bad_trace_is_named(programs, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "trace").write_bytes(content)
    result = programs.run("xseg-bench", "--segment", "any", "--trace", tmp_path / "trace")
    assert result.returncode == 1 and cause in result.stderr


@pytest.mark.parametrize("flags, cause", [
    ("--op put", "--op takes get or set"), ("--op get,get", "twice"), ("--op get:0", "above zero"),
    ("--op get:x", "a weight in --op"), ("--pattern x", "--pattern takes"),
    ("--iodepth 0", "--iodepth takes"), ("--seconds 0", "--seconds takes"),
    ("--count 1 --seconds 1", "excludes"), ("--trace t --keys 1", "excludes"),
    ("--verify --size 15", "at least 16")])
def test_bad_flags_are_named(programs, flags, cause):
    result = programs.run("xseg-bench", "--segment", "any", *flags.split())
    assert result.returncode == 64 and cause in result.stderr
