"""`--reserve`: memory that other keys cannot take from a prefix."""

import os
import signal
from types import SimpleNamespace

import pytest

from batches import FULL, ask_all, read_all, set_all
from harness import MAX_WAIT, Client, free_port, stats_of, store_command, wait_until
from rings import variants

SIZE = 10_000
SMALL = ["-m", 16, "-I", "256k"]
TEAM = [*SMALL, "--reserve", "a:=4m"]


def items_of(prefix, count, size=SIZE, first=0):
    return {key: key.ljust(size, b".")
            for key in (b"%s%05d" % (prefix, first + i) for i in range(count))}


def fill(server, prefix, count, **options):
    values = items_of(prefix, count, **options)
    with server.connect() as client:
        assert set(set_all(client, values)) == {b"STORED"}
    return values


def flood(server):
    """Writes twice the memory."""
    return fill(server, b"b:", 640, size=50_000)


def held(server, values):
    with server.connect() as client:
        return read_all(client, values)


def figures(server, prefix="a:"):
    pairs = ((name.rpartition(":"), number)
             for name, number in stats_of(server, b"reserves").items())
    return {field: number for (owner, _, field), number in pairs if owner == prefix}


def assert_counts(server, values, prefix="a:"):
    """The headers of a large value's chunks add up to 3%."""
    found = figures(server, prefix)
    least = sum(len(key) + len(value) + 30 for key, value in values.items())
    assert found["items"] == len(values)
    assert least <= found["used_bytes"] <= least * 1.03 + 3 * len(values)


@pytest.mark.threaded
def test_one_teams_writes_do_not_evict_anothers_keys(start):
    server = start(*TEAM, "-t", 2)
    unreserved = fill(server, b"c:", 100)
    values = fill(server, b"a:", 400)
    flood(server)
    assert held(server, unreserved) == {}
    assert held(server, values) == values
    assert_counts(server, values)
    assert figures(server).items() > {"reserved_bytes": 4 << 20, "evictions": 0}.items()


def test_a_full_reserve_loses_its_own_oldest(start):
    server = start(*TEAM)
    values = {}
    for first in (0, 300):
        values |= fill(server, b"a:", 300, first=first)
        flood(server)
    kept = held(server, values)
    assert set(list(values)[-380:]) <= set(kept) <= set(list(values)[-450:])
    assert_counts(server, kept)
    assert figures(server)["evictions"] == len(values) - len(kept)


def test_a_key_belongs_to_its_longest_prefix(start, tmp_path):
    (config := tmp_path / "skerry.toml").write_text('reserve = ["a:=1m", "a:x,1==2m"]\n')
    server = start(*SMALL, "--config", config)
    inner = fill(server, b"a:x,1=", 200)
    outer = fill(server, b"a:", 300)
    flood(server)
    assert held(server, inner) == inner
    assert_counts(server, inner, "a:x,1=")
    assert 100 <= figures(server)["items"] == len(held(server, outer)) <= 112


def test_the_figures_follow_every_kind_of_change(start):
    server = start(*TEAM)
    values = {b"a:grows": b"x" * 100_000 + b"y" * 100_000, b"a:shrinks": b"1", b"a:count": b"10"}
    with server.connect() as client:
        assert ask_all(client, [
            store_command(b"a:grows", b"x" * 100_000),
            store_command(b"a:grows", b"y" * 100_000, verb=b"append"),
            store_command(b"a:shrinks", b"z" * 250_000), store_command(b"a:shrinks", b"1"),
            store_command(b"a:count", b"9"), b"incr a:count 1\r\n", b"touch a:count 9999\r\n",
            store_command(b"a:deleted", b"1"), b"delete a:deleted\r\n",
            store_command(b"a:expires", b"z" * 50_000, exptime=1), store_command(b"a", b"other"),
        ]) == [*[b"STORED"] * 5, b"10", b"TOUCHED", b"STORED", b"DELETED", b"STORED", b"STORED"]
        wait_until(lambda: figures(server)["items"] == 3)
        assert_counts(server, values)
        assert client.ask(b"flush_all\r\n") == b"OK"
    assert figures(server) == {"reserved_bytes": 4 << 20, "used_bytes": 0, "items": 0,
                               "evictions": 0}


def test_reserves_hold_through_a_kill(start):
    server = start(*TEAM, "-t", 2)
    values = fill(server, b"a:", 200)
    flood(server)
    values |= fill(server, b"a:", 10, size=200_000, first=200)
    pid = server.peers()["cached"]
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: server.peers()["cached"] != pid)
    assert_counts(server, values)
    flood(server)
    assert held(server, values) == values


def test_a_cached_that_takes_over_has_its_own_reserves_and_the_old_items(programs, join, name):
    programs.xseg("create", name)
    old = join(name, "cached", "cached", *TEAM)
    port = free_port()
    join(name, "frontend", "frontend", "--next", "cached", "--listen", f"127.0.0.1:{port}",
         "-I", "256k")
    server = SimpleNamespace(connect=lambda: Client(port))
    first, second = fill(server, b"a:", 300), fill(server, b"c:", 300)
    join(name, "cached", "cached", *SMALL, "--reserve", "c:=4m", "--take-over")
    assert old.process.wait(MAX_WAIT) == 0
    assert figures(server) == {}
    assert_counts(server, second, "c:")
    assert stats_of(server)["curr_items"] == 600
    flood(server)
    assert held(server, first | second) == second


@variants("mib", 12, 6, 64)
def test_a_warm_start_with_another_size_takes_up_new_reserves(start, name, mib):
    """From 32 MiB, a change to 6 copies the items to a new file."""
    server = start("--name", name, "--warm", "-m", 32, "-I", "256k")
    values = fill(server, b"a:", 250)
    fill(server, b"b:", 500, size=50_000)
    server.stop()
    server = start("--name", name, "--warm", "-m", mib, "-I", "256k", "-t", 1, "--reserve", "a:=3m")
    assert_counts(server, values)
    fill(server, b"b:", 25 * mib, size=50_000)
    assert held(server, values) == values


def test_cache_memlimit_stops_at_what_the_reserves_need(start):
    server = start("-m", 32, "-I", "256k", "-t", 1, "--reserve", "a:=8m")
    values = fill(server, b"a:", 800)
    flood(server)
    with server.connect() as client:
        assert client.ask(b"cache_memlimit 12\r\n").startswith(b"MEMLIMIT_ADJUST_FAILED")
        assert "needs at least 13 MiB" in server.log()
        assert client.ask(b"cache_memlimit 13\r\n") == b"OK"
        wait_until(lambda: client.stats()["bytes"] < 13 << 20)
    flood(server)
    assert held(server, values) == values


def test_without_evictions_a_reserve_is_only_counted(start):
    server = start(*TEAM, "-M")
    values = fill(server, b"a:", 100)
    with server.connect() as client:
        replies = set_all(client, items_of(b"b:", 400, 50_000))
    assert replies.count(b"STORED") > 260 and replies[-1] == FULL
    assert_counts(server, values)


@pytest.mark.parametrize("behind, count", [(["--backing", "{}/store"], None),
                                           (["-o", "ext_path={}/flash:32m"], "get_extstore")])
def test_reserved_items_stay_in_memory_before_a_disk(start, tmp_path, behind, count):
    server = start(*TEAM, "-t", 1, *(flag.format(tmp_path) for flag in behind))
    values = fill(server, b"a:", 300)
    flood(server)
    assert_counts(server, values)
    assert held(server, values) == values
    assert count is None or stats_of(server)[count] == 0


def test_each_node_of_a_ring_reserves_for_its_own_copies(new_ring):
    nodes = new_ring(*TEAM).grow(2)
    values = fill(nodes[0], b"a:", 300)
    flood(nodes[1])
    for node in nodes:
        assert stats_of(node)["evictions"] > 0
        assert_counts(node, values)
        assert held(node, values) == values


def test_the_list_is_empty_with_no_reserve_and_whole_with_the_most(start, skerry):
    assert stats_of(skerry, b"reserves") == {}
    server = start(*(f"--reserve={number:x<250}=1k" for number in range(64)))
    assert len(stats_of(server, b"reserves")) == 4 * 64


@pytest.mark.parametrize("flags, words", [
    (["--reserve", "a"], 'takes PREFIX=SIZE, such as session:=64m, not "a"'),
    (["--reserve", "=1m"], "takes PREFIX=SIZE"),
    (["--reserve", "a=lots"], '--reserve for "a" takes a size from 1k to 512g, not "lots"'),
    (["--reserve", "a=64"], "takes a size from 1k"),
    (["--reserve", "a:*=1m"], "no wildcard"),
    (["--reserve", "a=1m,b=1m"], "Repeat the flag"),
    (["--reserve", "a b=1m"], "no space or control character"),
    (["--reserve", "a" * 251 + "=1m"], "up to 250 bytes"),
    (["--reserve", "a=1m", "--reserve", "a=2m"], 'names the prefix "a" twice'),
    ([f"--reserve=a{number}=1k" for number in range(65)], "the most is 64"),
    (["-t", 1, "--reserve", "a=40m", "--reserve", "b=5m"], "45m in all, which leaves too little "
     "for other keys. With -m 64, -I 1m and -t 1, the most is 44m"),
])
def test_bad_reserves_are_refused(refusal, flags, words):
    assert words in refusal("-u", "root", "--check-config", *flags)


def test_reserves_are_refused_where_they_have_no_memory(refusal, skerry, tmp_path):
    flags = ["-u", "root", "--check-config", "-t", 1, "--reserve", "a=40m"]
    assert "the servers keep the items" in refusal(*flags, "--backends", skerry.address)
    assert "lower --reserve" in refusal(*flags, "-o", f"ext_path={tmp_path}/flash:64m")
