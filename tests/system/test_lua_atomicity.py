"""Calls that compete: on threads, nodes and proxies, and while those fail."""

import collections
from concurrent.futures import ThreadPoolExecutor

import pytest

from backends import DelayRelay
from harness import wait_until
from rings import SHORT_LEASE
from scripts import EXAMPLES, call, calls, counters, crash_scriptd
from traffic import UNKNOWN

OK, EXCEEDED = b"QUOTA_OK", b"QUOTA_EXCEEDED"


def consume(server, name, tally):
    """Calls until the quota is used up. `tally` counts the answers, and the failures as None."""
    with server.connect() as client:
        while not tally[EXCEEDED]:
            client.send(b"get quota:addandcheck:%s\r\n" % name * 3)
            for _ in range(3):
                if client.line().startswith(b"SERVER_ERROR"):
                    tally[None] += 1
                else:
                    tally[client.line()] += 1
                    assert client.line() == b"END"


def use_up(servers, name, limit, meanwhile=lambda granted: None):
    with servers[0].connect() as client:
        assert call(client, f"quota:new:{name.decode()}:{limit}:month") == "CREATED"
    tallies = [collections.Counter() for _ in servers]
    with ThreadPoolExecutor(len(servers)) as pool:
        draws = [pool.submit(consume, server, name, tally)
                 for server, tally in zip(servers, tallies)]
        meanwhile(lambda: sum(tally[OK] for tally in tallies))
        for draw in draws:
            draw.result()
    total = sum(tallies, collections.Counter())
    assert set(total) <= {OK, EXCEEDED, None}
    return total[OK], total[None]


def name_on(ring, node):
    return ring.keys_of(node, prefix=b"quota$q")[0].removeprefix(b"quota$")


@pytest.mark.threaded
def test_threads_grant_exactly_the_limit_through_an_upgrade(start, programs):
    server = start("--lua", "-t", 3, "--request-timeout", 0)
    assert use_up([server] * 6, b"q", 1500,
                  lambda _: programs.xseg("restart", server.name, "scriptd")) == (1500, 0)
    programs.xseg("verify", server.name)


def test_a_call_that_changes_nothing_leaves_no_claim(start, tmp_path):
    (tmp_path / "idle.lua").write_text("return {be = uses_others(creates_or_writes(print))}")
    with start("--lua-dir", tmp_path).connect() as client:
        assert [call(client, "idle:be:i") for _ in range(2)] == ["SUCCESS"] * 2
        assert client.ask(b"mg idle$i\r\n") == b"HD"


def test_a_touch_is_not_lost_to_a_call_that_it_overlaps(start, tmp_path):
    (tmp_path / "gate.lua").write_text("""return {
    pass = uses_others(creates_or_writes(function(self)
      self.passed = true
      while not cache.get("open") do for i = 1, 20000 do end end
    end)), new = creates(function() end)}""")
    server = start("--lua-dir", tmp_path, "-t", 2, "--lua-instructions", 10 ** 9,
                   "--request-timeout", 0)
    with server.connect() as caller, server.connect() as other:
        call(caller, "gate:new:g")
        caller.send(b"get gate:pass:g\r\n")
        wait_until(lambda: other.stats()["get_hits"] and counters(server)["object_reads"] == 2)
        assert other.ask(b"touch gate$g 5000\r\n") == b"TOUCHED"
        other.set(b"open", b"")
        assert caller.values()[0][1] == b"SUCCESS"
        assert other.ask(b"mg gate$g t\r\n") != b"HD t-1"


def test_nodes_of_an_eventual_ring_grant_exactly_the_limit_and_share_objects(new_ring):
    ring = new_ring("--lua-dir", EXAMPLES, "--consistency", "eventual")
    nodes = ring.grow(3)
    assert use_up(nodes * 2, b"q", 600) == (600, 0)

    names = [ring.keys_of(node, prefix=b"counter$c")[0].decode()[8:] for node in ring.layout()]
    sets = [ring.keys_of(node, prefix=b"set$s")[0].decode()[4:] for node in ring.layout()]
    with nodes[0].connect() as first, nodes[1].connect() as second:
        for number, (name, each) in enumerate(zip(names, sets), 1):
            calls(first, f"counter:add:{name}:{number}", f"set:new:{each}",
                  f"set:put:{each}:{number}", f"set:put:{each}:all")
        assert call(second, f"counter:sum:{':'.join(names)}") == "6"
        assert call(second, f"set:union:{':'.join(sets)}") == "1\r\n2\r\n3\r\nall\r\n"
        assert call(second, f"set:intersection:{':'.join(sets)}") == "all\r\n"
        addresses = [address for address, *_ in ring.layout().values()]
        assert call(second, "cluster:nodes").split() == addresses
        assert calls(second, *(f"cluster:owner:counter${name}" for name in names)) == addresses


def test_a_quota_is_never_exceeded_when_scriptd_or_its_master_is_killed(new_ring):
    ring = new_ring("--lua", lease=SHORT_LEASE)
    ring.grow(3)
    master, *others = ring.members().values()
    name = name_on(ring, "1")

    def kill_some(granted):
        for share, node in enumerate(others * 2, 1):
            wait_until(lambda: granted() >= 200 * share)
            crash_scriptd(node)
        master.crash()

    granted, failures = use_up(others * 2, name, 2500, kill_some)
    assert 2500 - failures <= granted <= 2500


def test_a_read_is_not_repeated_after_its_connections_later_write(backends, proxied):
    with DelayRelay(backends(1)[0].port) as delayer:
        server = proxied([delayer], "--lua", "-t", 1)
        with server.connect() as client:
            assert call(client, "set:new:s") == "CREATED"
            with delayer.holding_writes():
                client.send(b"mg set:count:s v\r\nmg set:put:s:x v\r\n")
                wait_until(lambda: counters(server)["object_stores"] == 2)
                crash_scriptd(server)
            assert (line := client.line()).startswith(UNKNOWN) or client.line() == b"0", line
            assert client.line().startswith(UNKNOWN)


def test_objects_are_never_near_cached(backends, proxied):
    servers = backends(2)
    proxies = [proxied(servers, "--lua", "--near-cache", 600) for _ in range(2)]
    assert use_up(proxies * 2, b"q", 300) == (300, 0)
    with proxies[0].connect() as first, proxies[1].connect() as second:
        assert calls(first, "set:new:s", "set:count:s") == ["CREATED", "0"]
        empty = first.get(b"set$s")
        call(second, "set:put:s:x")
        assert call(first, "set:count:s") == "1" and first.get(b"set$s") != empty


def test_objects_last_in_a_store(start, tmp_path):
    for answer in "QUOTA_OK", "QUOTA_EXCEEDED":
        server = start("--lua", "--backing", tmp_path / "store")
        with server.connect() as client:
            if answer == "QUOTA_OK":
                call(client, "quota:new:q:1:month")
            assert call(client, "quota:addandcheck:q") == answer
        server.stop()
