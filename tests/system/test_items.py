"""Expiry, CAS and eviction, as a client sees them."""

import time

import pytest

from harness import seeded_random, store_command, wait_until


def cas_of(client, key):
    cas = int(client.ask(b"gets %s\r\n" % key).split()[4])
    client.line()
    assert client.line() == b"END"
    return cas


def seconds_until_gone(client, key, command):
    started = time.monotonic()
    client.ask(command)
    wait_until(lambda: client.get(key) is None)
    return time.monotonic() - started


def test_an_item_expires_and_not_early(client):
    assert seconds_until_gone(client, b"k", store_command(b"k", b"v", exptime=2)) > 1


def test_a_delayed_flush_waits_and_spares_later_items(client):
    client.set(b"old", b"v")
    assert seconds_until_gone(client, b"old", b"flush_all 2\r\n") > 1
    client.set(b"new", b"v")
    assert client.get(b"new") == b"v"


def test_expired_items_go_without_being_asked_for(client):
    client.set(b"stays", b"v")
    for i in range(100):
        client.set(b"k%d" % i, b"v", exptime=1)
    wait_until(lambda: client.stats()["curr_items"] == 1)


def test_every_write_but_a_touch_gives_a_new_cas_even_across_restarts(start):
    seen = []
    for _ in range(2):
        server = start()
        with server.connect() as client:
            for command in (store_command(b"k", b"1"), store_command(b"k", b"1", b"append"),
                            b"incr k 0\r\n", store_command(b"k", b"1")):
                client.ask(command)
                seen.append(cas_of(client, b"k"))
            client.ask(b"touch k 100\r\n")
            assert cas_of(client, b"k") == seen[-1]
        server.stop()
    assert len(set(seen)) == 8


def test_overwrites_below_eighty_percent_evict_nothing(start):
    draws = seeded_random(1)
    keys = [b"key%d" % i for i in range(12_000)]  # With 1,000 B each, 74% of the memory.
    with start("-m", 16, "-t", 3).connect() as client:
        for key in keys + draws.choices(keys, k=60_000):
            client.send(b"set %s 0 0 1000 noreply\r\n%s\r\n" % (key, b"v" * 1000))
        stats = client.stats()
    assert (stats["evictions"], stats["curr_items"]) == (0, len(keys))


def test_a_set_never_fails_as_sizes_shift_in_a_full_cache(start):
    with start("-m", 8, "-t", 4).connect() as client:
        for size in (10, 1 << 20, 3000, 100_000, 0, 1 << 20):
            keys = [b"%d-%d" % (size, i) for i in range(min(100_000, (12 << 20) // (size + 1)))]
            for first in range(0, len(keys), 500):
                batch = keys[first:first + 500]
                client.send(b"".join(store_command(key, b"v" * size) for key in batch))
                assert [client.line() for _ in batch] == [b"STORED"] * len(batch)
            assert client.get(keys[-1]) == b"v" * size
        assert 0 < client.stats()["bytes"] <= 8 << 20


@pytest.mark.parametrize("verb", [b"set", b"replace", b"append", b"prepend"])
@pytest.mark.parametrize("flags, count, size", [("-m 2", 1, 1 << 20), ("-m 32 -I 8m", 2, 8 << 20)])
def test_changing_a_large_value_evicts_neither_it_nor_others(start, verb, flags, count, size):
    """The first has no room for both versions. The second has, beside the other value."""
    values = {b"k%d" % i: seeded_random(i).randbytes(size - 1) for i in range(count)}
    with start("-t", 1, *flags.split()).connect() as client:
        for key, value in values.items():
            client.set(key, value)
        old = values[b"k0"]
        values[b"k0"] = {b"append": old + b"!", b"prepend": b"!" + old}.get(verb, b"v" * size)
        sent = b"!" if verb.endswith(b"pend") else values[b"k0"]
        assert client.set(b"k0", sent, verb=verb) == b"STORED"
        assert all(client.get(key) == value for key, value in values.items())
