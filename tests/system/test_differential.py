"""In each mode, Skerry answers the random commands of differential.py as memcached 1.6.45 does."""

import pytest

from differential import MARKS_OF_A_READ, assert_matches, replies_of


@pytest.mark.threaded
@pytest.mark.parametrize("seed", range(4))
def test_the_replies_match(skerry, reference, seed):
    assert_matches(skerry, reference, seed, 90)


@pytest.mark.parametrize("flags", [(), ("--no-cache",)])
def test_the_replies_match_with_a_store_but_for_the_mark_of_a_read(reference, start, tmp_path,
                                                                   flags):
    backed = start("--backing", tmp_path, "--backing-sync", "none", "-t", 2, *flags)
    assert_matches(backed, reference, 5, 60, hidden=MARKS_OF_A_READ)


def test_the_replies_match_through_a_ring_of_three(reference, new_ring):
    """Each copy has its own marks of a read."""
    for seed, node in enumerate(new_ring().grow(3), 6):
        assert_matches(node, reference, seed, 30, hidden=MARKS_OF_A_READ)


@pytest.mark.threaded
@pytest.mark.parametrize("new_flags", [False, True], ids=["old_servers", "new_servers"])
@pytest.mark.parametrize("replicas, near_cache", [(1, 0), (3, 0), (2, 600)])
def test_the_replies_match_through_the_proxy(reference, backends, current_backends, proxied,
                                             new_flags, replicas, near_cache):
    """A near cache has its own marks of a read."""
    proxy = proxied((current_backends if new_flags else backends)(3), "-t", 2,
                    "--replicas", replicas, *(["--near-cache", near_cache] if near_cache else []))
    assert_matches(proxy, reference, 20 + replicas + 10 * new_flags, 45, new_flags=new_flags,
                   hidden=MARKS_OF_A_READ if near_cache else rb"^$")


def test_stats_count_what_memcached_counts(skerry, reference):
    names = """cmd_get cmd_touch get_misses touch_misses get_hits touch_hits cmd_set cmd_flush
        cmd_meta incr_hits incr_misses decr_hits decr_misses cas_hits cas_misses cas_badval
        limit_maxbytes""".split()

    def counts_of(server):
        with server.connect() as client:
            client.ask(b"stats reset\r\n")
            assert len(list(replies_of(server, 9, 30))) == 30
            stats = client.stats()
        return {name: stats[name] for name in names}

    assert counts_of(skerry) == reference.answer("random/counts", counts_of)
