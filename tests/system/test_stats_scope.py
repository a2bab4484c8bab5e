"""Sums of `stats` over a ring's nodes, or over proxies and their servers, count nothing twice."""

import contextlib

import pytest

from backends import keys_of, read_all, store_all
from harness import stats_of, stopped, wait_until
from rings import fill


def sum_over(servers, name, kind=b""):
    return sum(stats_of(server, kind).get(name, 0) for server in servers)


def test_a_rings_sums_are_those_of_one_server(new_ring, start):
    ring, alone = new_ring(), start("-M")  # Its items have long headers, as those of a ring do.
    nodes = ring.grow(2)
    small, large = keys_of(500, b"small"), keys_of(50, b"large")
    for server in nodes[0], alone:
        store_all(server, small, b"1")
        store_all(server, large, bytes(1000))
        assert len(read_all(server, [*small, b"absent"])) == len(small)
        with server.connect() as client:
            for command in b"incr %s 1\r\n", b"touch %s 0\r\n", b"delete %s\r\n":
                client.ask(command % small[0])
            assert client.set(small[1], b"", verb=b"add") == b"NOT_STORED"

    def check_sums():
        for kind, names in {
                b"": "curr_items bytes total_items cmd_get cmd_set get_hits get_misses incr_hits",
                b"items": "items:1:number items:1:mem_requested",
                b"slabs": "1:used_chunks"}.items():
            for name in names.split():
                # A node shares out its items' padding by their sizes.
                expected = pytest.approx(stats_of(alone, kind)[name], rel=0.001)
                assert 0 < sum_over(nodes, name, kind) == expected, name

    check_sums()
    assert sum_over(nodes, "backup_bytes") == stats_of(alone)["bytes"]
    nodes.append(ring.add())  # What a split moves is not stored anew.
    wait_until(lambda: sum_over(nodes, "backup_items") == 549)
    check_sums()
    assert [stats_of(server)["skerry_scope"] for server in (nodes[0], alone)] == [
        "ring_node", "server"]
    for server in *nodes, alone:
        stats_of(server, b"sizes_enable")
    sizes = stats_of(alone, b"sizes")
    assert {size: sum_over(nodes, size, b"sizes") for size in sizes} == sizes != {}


@pytest.mark.unsanitized
def test_walks_are_shared_and_a_large_node_estimates(new_ring, programs):
    first, second = new_ring().grow(2)

    def store(numbers):
        with first.connect() as client:
            client.send(b"".join(b"ms %d 0 q\r\n\r\n" % number for number in numbers))
            assert client.ask(b"mn\r\n") == b"MN"

    def report(port):
        return programs.report(first.name)[port]

    @contextlib.contextmanager
    def with_few_walks():
        """A walk is at least 7 requests, so one for each of 30 commands would be over 200."""
        before = report("cached")["meters"]["requests"]
        yield
        assert 5 < report("cached")["meters"]["requests"] - before < 180

    store(range(100_000))
    with contextlib.ExitStack() as stack, with_few_walks():
        clients = [stack.enter_context(first.connect()) for _ in range(30)]
        with stopped(first.peers()["replicator"]):
            for client in clients:
                client.send(b"stats\r\n")
            wait_until(lambda: report("replicator")["requests"]["queued"] >= len(clients))
        for client in clients:
            assert b"STAT skerry_scope ring_node" in client.lines_until(b"END")
    assert sum_over([first, second], "curr_items") == 100_000

    store(range(100_000, 150_000))
    with with_few_walks():
        for stats in (stats_of(first) for _ in range(30)):
            assert stats["curr_items"] + stats["backup_items"] == 150_000
    assert sum_over([first, second], "curr_items") == pytest.approx(150_000, rel=0.02)


def test_a_proxy_leaves_the_items_to_its_servers(backends, proxied):
    servers = backends(2)
    proxies = [proxied(servers, "--replicas", 2, *flags) for flags in ([], ["--near-cache", 60])]
    fill(proxies[1], 100)
    for name in "curr_items", "bytes", "total_items", "limit_maxbytes":
        assert sum_over(proxies, name) == 0
        assert stats_of(proxies[0])[f"backend_{name}"] > 0
    assert stats_of(proxies[0])["backend_limit_maxbytes"] == sum_over(servers, "limit_maxbytes")
    # Each server also has the proxies' own item.
    assert stats_of(proxies[0])["backend_curr_items"] == sum_over(servers, "curr_items") - 2 == 200
    assert sum_over(proxies, "cmd_set") == 100
    for proxy in proxies:
        assert stats_of(proxy)["skerry_scope"] == "proxy"
        assert stats_of(proxy, b"items")["items:1:number"] == 200
