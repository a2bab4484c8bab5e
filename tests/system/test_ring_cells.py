"""A ring's cells: even shares, the number of copies, and reads from the nearest copy."""

import pytest

from harness import wait_until
from rings import HistoryChecker, contents, fill, variants


def stats_of(node):
    with node.connect() as client:
        return client.stats()


def copies_in(nodes):
    return sum(stats["curr_items"] + stats["backup_items"] for stats in map(stats_of, nodes))


@pytest.mark.unsanitized
def test_each_node_holds_its_share_by_weight(new_ring):
    ring = new_ring()
    items = fill(ring.add(), 20_000, size=10)
    ring.grow(3)
    heavy = ring.add("-m", 128)
    status = ring.wait_for_health(5)
    assert status["imbalance"] <= 1.1
    for node in status["nodes"]:
        fair = len(items) / 6 * (2 if node["address"] == heavy.address else 1)
        assert 0.8 * fair < node["items"] < 1.12 * fair
    assert contents(heavy, items) == items


def test_copies_and_cells_are_changed_while_the_ring_serves(new_ring):
    ring = new_ring()
    nodes = ring.grow(3)
    items = fill(nodes[0], 500)
    with HistoryChecker(nodes) as checker:
        for copies, cells in (3, 32), (1, 1), (2, 8):
            ring.admin("set", "--copies", copies, "--cells", cells)
            wait_until(lambda: copies_in(nodes) == copies * (len(items) + len(checker.KEYS)))
            checker.wait_for_service(*nodes)
    assert contents(nodes[2], items) == items
    assert "give --copies or --cells" in ring.run("set").stderr
    assert "--copies" in ring.run("set", "--copies", 4).stderr


def test_a_node_reads_its_own_copies_directly(new_ring):
    nodes = new_ring("--copies", 3).grow(3)
    items = fill(nodes[0], 300)
    for node in nodes:
        def needs_few_requests():
            before = node.counter("served") + node.counter("relayed")
            with node.connect() as client:
                assert all(client.get(key) for key in items) and client.get(b"absent") is None
            return node.counter("served") + node.counter("relayed") - before < len(items) / 20

        wait_until(needs_few_requests)


@variants("copies", 3, 2)
def test_a_read_stays_in_its_zone_if_a_copy_is_there(new_ring, copies):
    ring = new_ring("--copies", copies)
    entry, neighbour, *others = [ring.add("--zone", zone) for zone in "aabc"]
    assert ring.wait_for_health(4)["cells"]["sharing_a_zone"] == 0
    items, holders, members = fill(entry, 300), ring.holders(), ring.members()
    near = [key for key in items if {entry, neighbour} & {members[name] for name in holders(key)}]
    assert len(near) == len(items) if copies == 3 else len(near) > 100

    def stays_in_zone():
        before = [other.counter("served") for other in others]
        assert all(contents(entry, near).values())
        return [other.counter("served") for other in others] == before

    wait_until(stays_in_zone)
