"""On a single server, other connections see a connection's commands take effect in order."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import seeded_random, store_command, wait_until
from scripts import folder_with

PAIRS = 8


def write_pairs(server, rounds, largest):
    """Pipelines `set data`, and then `set flag` with the same number, for each pair of keys."""
    draws = seeded_random(1)
    with server.connect() as client:
        for number in range(1, rounds + 1):
            client.send(b"".join(
                store_command(b"%s%d" % (name, pair),
                              b"%d" % number + b" " * draws.randrange(largest))
                for pair in range(PAIRS) for name in (b"data", b"flag")))
            assert [client.line() for _ in range(2 * PAIRS)] == [b"STORED"] * 2 * PAIRS


def check_order(server, rounds, largest=1):
    keys = b" ".join(b"flag%d data%d" % (pair, pair) for pair in range(PAIRS))
    with ThreadPoolExecutor() as pool, server.connect() as client:
        writing = pool.submit(write_pairs, server, rounds, largest)
        while not writing.done():
            client.send(b"get %s\r\n" % keys * 16)
            for _ in range(16):
                found = {key: int(value) for key, value in client.values()}
                for pair in range(PAIRS):
                    assert found.get(b"data%d" % pair, 0) >= found.get(b"flag%d" % pair, 0)
        writing.result()


@pytest.mark.threaded
@pytest.mark.parametrize("flags", [[], ["--no-direct-reads"], ["--lua"]], ids=str)
def test_a_flag_is_never_ahead_of_its_data(start, flags):
    check_order(start("-t", 3, *flags), 500)


def test_through_a_tap_with_values_that_outgrow_their_room(start, join, programs):
    server = start("-t", 2)
    join(server.name, "tap", "tap", "--threads", 3)
    programs.xseg("plug", server.name, "tap", "--after", "frontend")
    check_order(server, 200, largest=20_000)


@pytest.mark.parametrize("flags", [[], ["--no-cache"]], ids=str)
def test_in_front_of_a_store(start, tmp_path, flags):
    check_order(start("-t", 3, "--backing", tmp_path, "--backing-sync", "none", *flags), 100)


@pytest.mark.parametrize("flags", [[], ["--no-direct-reads"]], ids=str)
def test_a_lua_call_takes_effect_before_the_commands_after_it(start, tmp_path, flags):
    """The first call is slow, and the second is of another type, so it could run meanwhile."""
    folder = folder_with(
        tmp_path / "lua",
        slow="return {put = creates(function(self) for i = 1, 1e7 do end self.done = true end)}",
        quick="return {put = creates(function(self) self.done = true end)}")
    server = start("-t", 2, "--lua-dir", folder, "--lua-instructions", 10 ** 8, *flags)
    with server.connect() as writer, server.connect() as reader:
        for name in (b"%d" % i for i in range(5)):
            writer.send(b"get slow:put:%s quick:put:%s\r\n" % (name, name))
            wait_until(lambda: reader.get(b"quick$" + name))
            assert reader.get(b"slow$" + name) is not None
            assert len(writer.values()) == 2


def test_a_get_that_takes_two_trips_does_not_see_a_later_lua_call(start, join, programs, tmp_path):
    script = 'return {put = uses_others(creates(function() cache.set("k", "new") end))}'
    folder = folder_with(tmp_path / "lua", other=script)
    server = start("-t", 1, "--lua-dir", folder)
    join(server.name, "tap", "tap")
    programs.xseg("plug", server.name, "tap", "--after", "frontend")
    with server.connect() as client:
        client.set(b"k", b"old" * 50_000)
        client.send(b"get k other:put:x k\r\n")
        assert [value[:3] for key, value in client.values() if key == b"k"] == [b"old", b"new"]


@pytest.mark.threaded
def test_threads_that_share_a_key_lose_no_increment(start):
    server = start("-t", 3, "-m", 64)

    def count(_):
        with server.connect() as client:
            for step in range(40):
                client.send(store_command(b"filler%d" % step, b"f" * 100_000)
                            + b"incr n 1\r\nappend log 0 0 1\r\nx\r\n" * 25)
                replies = [client.line() for _ in range(51)]
                assert all(reply == b"STORED" or reply.isdigit() for reply in replies), replies

    with server.connect() as client, ThreadPoolExecutor() as pool:
        client.set(b"n", b"0")
        client.set(b"log", b"")
        list(pool.map(count, range(3)))
        assert client.get(b"n") == b"3000" and len(client.get(b"log")) == 3000
