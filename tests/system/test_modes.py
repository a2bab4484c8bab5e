"""Each pair of modes does what the table in docs/modes.md says."""

import errno
import itertools
import re
from pathlib import Path

import pytest

from backends import keys_of, read_all, store_all
from harness import free_port, stopped
from nbd_client import FUA, WRITE
from scripts import call, calls, folder_with

MODES = ["--ring", "--backends", "--backing", "--nbd", "--lua", "--warm", "-M"]
TABLE = re.findall(r"^\| `(\S+)` \| `(\S+)` \| (\w+) \| (.+)\. \|$",
                   (Path(__file__).parents[2] / "docs" / "modes.md").read_text(), re.M)
NO_MEMORY = b"SERVER_ERROR out of memory"

covered_pairs = set()


def covers(*pair):
    """Marks the test of a pair that works. Other tests run its peers under sanitizers."""
    covered_pairs.add(pair)
    return pytest.mark.unsanitized


def pairs_that_are(verdict):
    return {(one, other): text for one, other, said, text in TABLE if said == verdict}


def fill_up(client, prefix, size):
    """Returns the keys that were stored before the first refusal."""
    keys = keys_of(10_000, prefix)
    for count, key in enumerate(keys):
        if (reply := client.set(key, bytes(size))) != b"STORED":
            assert reply.startswith(b"SERVER_ERROR")
            return keys[:count]
    pytest.fail("no store was refused")


def test_the_table_has_every_pair_and_each_that_works_has_a_test():
    assert [row[:2] for row in TABLE] == list(itertools.combinations(MODES, 2))
    assert set(itertools.combinations(MODES, 2)) - set(pairs_that_are("refused")) == covered_pairs
    assert set(pairs_that_are("works")) == covered_pairs


@pytest.mark.unsanitized
@pytest.mark.parametrize("pair", pairs_that_are("refused"), ids=" ".join)
def test_a_refusal_names_both_flags_and_the_reason(refusal, tmp_path, pair):
    reason = pairs_that_are("refused")[pair].replace("`", "").lower()
    nbd = ["--nbd", free_port()]
    spellings = {
        "--ring": [["--ring", f"file:{tmp_path}/ring.json"]],
        "--backends": [["--backends", f"127.0.0.1:{free_port()}"]],
        "--backing": [["--backing", tmp_path / "store"]],
        "--nbd": [nbd, [*nbd, "--volume", "disk0:1M", "--backing", tmp_path / "store"]],
        "--warm": [["--warm"], ["-e", tmp_path / "items"]],
        "-M": [["-M"]]}
    for one, other in itertools.product(*map(spellings.get, pair)):
        _, names, said = refusal(*one, *other).split(": ")
        assert {one[0], other[0]} <= set(re.findall(r"-[-\w]+", names))
        assert said.startswith(reason)
    assert not any(tmp_path.iterdir())


@covers("--ring", "--lua")
def test_any_node_takes_a_call_and_objects_outlast_a_node(new_ring):
    first, second = new_ring("--lua").grow(2)
    names = [f"s{number}" for number in range(20)]
    with first.connect() as one, second.connect() as other:
        assert {*calls(one, *(f"set:new:{name}" for name in names))} == {"CREATED"}
        assert {*calls(other, *(f"set:put:{name}:{name}" for name in names))} == {"SUCCESS"}
        assert {*calls(one, *(f"cluster:owner:set${name}" for name in names))} == {
            first.address, second.address}
        second.stop()
        assert call(one, f"set:union:{':'.join(names)}").split() == sorted(names)


@covers("--backends", "--lua")
def test_objects_are_replicated_on_a_proxys_servers(backends, proxied):
    servers = backends(2)
    with proxied(servers, "--replicas", 2, "--lua").connect() as client:
        assert calls(client, "quota:new:q:3:month", "map:new:m", "map:put:m:k:v") == [
            "CREATED", "CREATED", "SUCCESS"]
        for server in servers:
            assert len(read_all(server, [b"quota$q", b"map$m"])) == 2
        servers[0].stop()
        assert calls(client, "quota:addandcheck:q:4", "map:put:m:l:w", "map:count:m") == [
            "QUOTA_EXCEEDED", "SUCCESS", "2"]


@covers("--backing", "--nbd")
def test_one_store_keeps_items_and_a_volume(disk):
    first = disk()
    with first.connect() as volume, first.server.connect() as client:
        volume.write(0, b"block")
        assert client.set(b"flushed", b"v") == b"STORED" and client.ask(b"flush_all\r\n") == b"OK"
        assert client.set(b"disk0.00000000", b"item") == b"STORED"
    first.crash()
    second = disk()
    with second.connect() as volume, second.server.connect() as client:
        assert volume.read(0, 5) == b"block"
        assert (client.get(b"flushed"), client.get(b"disk0.00000000")) == (None, b"item")


@covers("--backing", "--lua")
def test_objects_are_in_the_store(start, tmp_path):
    flags = "--backing", tmp_path / "store", "--lua"
    first = start(*flags)
    with first.connect() as client:
        assert calls(client, "map:new:m", "map:put:m:k:v") == ["CREATED", "SUCCESS"]
    first.stop()
    with start(*flags, "--no-cache").connect() as client:
        assert calls(client, "map:put:m:l:w", "map:getall:m") == ["SUCCESS", "k : v\r\nl : w\r\n"]


@covers("--backing", "-M")
def test_a_full_store_refuses_while_memory_still_takes_copies(start, tmp_path):
    server = start("--backing", tmp_path / "store", "--backing-size", "6m", "--backing-sync",
                   "none", "-M", "-m", 2, "-I", "128k", "-t", 1)
    with server.connect() as client:
        keys = fill_up(client, b"key", 50_000)
        assert len(keys) > 100 and len(read_all(server, keys)) == len(keys)
        for key in keys[::20]:
            # The first read leaves a copy, so the second needs no store.
            assert client.get(key)
            with stopped(server.peers()["filed"]):
                assert client.get(key)


@covers("--nbd", "--lua")
def test_a_volume_goes_around_the_scripts(disk, tmp_path):
    scripts = folder_with(tmp_path / "lua", veto='hook("disk0", function() refuse("no") end)')
    served = disk("--lua", "--lua-dir", scripts)
    with served.connect() as volume, served.server.connect() as client:
        assert call(client, "set:new:s") == "CREATED"
        assert client.set(b"disk0.00000000", b"item") == b"CLIENT_ERROR no"
        with stopped(served.server.peers()["scriptd"]):
            volume.write(0, b"block")
            assert volume.read(0, 5) == b"block"
        assert call(client, "set:count:s") == "0"


@covers("--nbd", "-M")
def test_a_volume_evicts_no_item(disk):
    served = disk("-M", "--backing-size", "2m", "--backing-sync", "none", "--no-cache")
    with served.connect() as volume, served.server.connect() as client:
        volume.write(0, b"old")
        keys = fill_up(client, b"key", 50_000)
        assert volume.ask(WRITE, 1 << 20, data=b"x" * 200_000, flags=FUA) == errno.ENOSPC
        volume.write(0, b"new")
        assert volume.read(0, 3) == b"new"
        assert len(read_all(served.server, keys)) == len(keys) > 30
        assert {client.ask(b"delete %s\r\n" % key) for key in keys[:10]} == {b"DELETED"}
        volume.write(1 << 20, b"x" * 200_000)


@covers("--lua", "--warm")
def test_objects_outlive_a_warm_restart_and_scripts_are_read_afresh(start, name, tmp_path):
    script = """return {{add = creates_or_writes(function(self)
                  self.total = (self.total or 0) + {}
                  return self.total
                end)}}"""
    for step, total in (1, "1"), (10, "11"):
        scripts = folder_with(tmp_path, tally=script.format(step))
        server = start("--name", name, "--warm", "--lua", "--lua-dir", scripts)
        with server.connect() as client:
            assert call(client, "tally:add:t") == total
        server.stop()


@covers("--lua", "-M")
def test_a_call_that_finds_no_room_leaves_its_object(start):
    with start("--lua", "-M", "-m", 2, "-I", "128k", "-t", 1).connect() as client:
        assert call(client, "set:new:s") == "CREATED"
        keys = fill_up(client, b"key", 1000)
        for count in range(1000):
            if (line := client.ask(b"get set:put:s:%0200d\r\n" % count)).startswith(NO_MEMORY):
                break
            assert [client.line(), client.line()] == [b"SUCCESS", b"END"], line
        assert line.startswith(NO_MEMORY) and call(client, "set:count:s") == str(count)
        assert client.stats()["curr_items"] == len(keys) + 1
        assert {client.ask(b"delete %s\r\n" % key) for key in keys[:500]} == {b"DELETED"}
        assert calls(client, "set:put:s:x", "set:count:s") == ["SUCCESS", str(count + 1)]


@covers("--warm", "-M")
def test_a_full_cache_comes_back_whole_and_still_refuses(start, name):
    flags = "--name", name, "--warm", "-M", "-m", 2, "-I", "128k", "-t", 1
    first = start(*flags)
    with first.connect() as client:
        keys = fill_up(client, b"key", 1000)
    first.stop()
    second = start(*flags)
    with second.connect() as client:
        assert len(fill_up(client, b"more", 1000)) < 50
        assert len(read_all(second, keys)) == len(keys) > 1000
        assert {client.ask(b"delete %s\r\n" % key) for key in keys[:500]} == {b"DELETED"}
    store_all(second, keys[:300], bytes(1000))
