"""Many clients against several threads on each side, with values that prove their own version."""

import hashlib
import multiprocessing

import pytest

from harness import Client, seeded_random, store_command

WORKERS = 4
KEYS = 1200  # About 13 MiB of values.
ROUNDS = 250
SIZES = [16, 100, 470, 2000, 2000, 9000, 9000, 70_000]

# The last version of each key whose write was acknowledged. The workers inherit it.
acknowledged = multiprocessing.Array("q", KEYS, lock=False)


def value_of(key, version):
    digest = hashlib.blake2b(b"%d %d" % (key, version)).digest()
    size = SIZES[digest[0] % len(SIZES)] + digest[1]
    return b"%016d" % version + (digest * (size // len(digest) + 1))[:size]


def work(port, worker, may_miss):
    """Writes its own keys, and reads everyone's. Returns how many reads hit."""
    draws = seeded_random(worker)
    newest_seen = [0] * KEYS
    hits = 0
    with Client(port) as client:
        for _ in range(ROUNDS):
            written = {key: acknowledged[key] + 1
                       for key in draws.sample(range(worker, KEYS, WORKERS), 8)}
            reads = [*written, *draws.choices(range(KEYS), k=24)]
            floors = [written.get(key, acknowledged[key]) for key in reads]
            client.send(b"".join(store_command(b"%d" % key, value_of(key, version))
                                 for key, version in written.items())
                        + b"incr counter 1\r\n" + b"".join(b"get %d\r\n" % key for key in reads))
            for key, version in written.items():
                assert client.line() == b"STORED"
                acknowledged[key] = version
            assert client.line().isdigit(), "the counter was lost"
            for key, floor in zip(reads, floors):
                value = dict(client.values()).get(b"%d" % key)
                if value is None:
                    assert may_miss or floor == 0, f"{key} was lost"
                    continue
                version = int(value[:16])
                assert value == value_of(key, version), f"{key} is torn"
                assert version >= max(floor, newest_seen[key]), f"{key} is stale"
                newest_seen[key] = version
                hits += 1
            client.get(b"counter")
    return hits


def run_workers(server, may_miss):
    acknowledged[:] = [0] * KEYS
    with server.connect() as client:
        client.set(b"counter", b"0")
        with multiprocessing.get_context("fork").Pool(WORKERS) as pool:
            hits = pool.starmap(work, [(server.port, i, may_miss) for i in range(WORKERS)])
        assert min(hits) > ROUNDS * 8
        assert client.get(b"counter") == b"%d" % (WORKERS * ROUNDS)
        held = {key: value for key in range(KEYS) if (value := client.get(b"%d" % key))}
        assert all(value == value_of(key, acknowledged[key]) for key, value in held.items())
        stats = client.stats()
    # Nothing went missing without being counted as evicted.
    assert stats["curr_items"] == len(held) + 1
    assert sum(map(bool, acknowledged)) - len(held) <= stats["evictions"]
    return stats


@pytest.mark.threaded
def test_nothing_is_stale_lost_or_torn_while_the_cache_evicts(start):
    stats = run_workers(start("-m", 8, "-t", 3, "-I", "128k"), may_miss=True)
    assert stats["evictions"] > 1000


@pytest.mark.threaded
def test_nothing_misses_while_the_cache_compacts(start):
    stats = run_workers(start("-m", 20, "-t", 4), may_miss=False)
    assert stats["evictions"] == 0 and stats["moved_bytes"] > 0
