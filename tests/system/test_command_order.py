"""On a single server, other connections see a connection's commands take effect in order."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import seeded_random, store_command

PAIRS = 8


def write_pairs(server, rounds, largest):
    """Pipelines `set data`, and then `set flag` with the same number, for each pair of keys."""
    draws = seeded_random(1)
    with server.connect() as client:
        for number in range(1, rounds + 1):
            client.send(b"".join(
                store_command(b"%s%d" % (name, pair), b"%d" % number + b" " * draws.randrange(largest))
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


@pytest.mark.threaded
def test_threads_that_share_a_key_lose_no_increment(start):
    server = start("-t", 3, "-m", 64)

    def count(_):
        with server.connect() as client:
            for step in range(40):
                client.send(store_command(b"filler%d" % step, b"f" * 100_000) + b"incr n 1\r\nappend log 0 0 1\r\nx\r\n" * 25)
                replies = [client.line() for _ in range(51)]
                assert all(reply == b"STORED" or reply.isdigit() for reply in replies), replies

    with server.connect() as client, ThreadPoolExecutor() as pool:
        client.set(b"n", b"0")
        client.set(b"log", b"")
        list(pool.map(count, range(3)))
        assert client.get(b"n") == b"3000" and len(client.get(b"log")) == 3000
