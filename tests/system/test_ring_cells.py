"""A ring's cells: even shares, the number of copies, and reads from the nearest copy."""

import re
from pathlib import Path

import pytest

from harness import stats_of, wait_until
from rings import HistoryChecker, contents, fill, variants


def wakes_of(pid):
    """How often each thread of a process has been given a core."""
    return {task.name: int((task / "schedstat").read_text().split()[2])
            for task in Path(f"/proc/{pid}/task").iterdir()}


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


@pytest.mark.parametrize("flags", [(), ("-C",)], ids=["with CAS", "without"])
def test_a_backup_gets_the_item_that_each_write_leaves(new_ring, flags):
    ring = new_ring(*flags)
    master, backup = ring.grow(2)
    [key] = ring.keys_of("1")
    writes = [b"set K 7 5000 2\r\n10", b"incr K 95", b"decr K 100", b"append K 0 0 1\r\n1",
              b"touch K 9000", b"incr K 1", b"ms K 1 F3 T7000 E99\r\n4", b"md K x",
              b"replace K 1 0 3\r\nnew", b"delete K", b"add K 2 3000 0\r\n",
              b"set K 0 0 300000\r\n" + b"v" * 300_000, b"set K 0 -1 1\r\nv"]

    def item_at(node):
        """Each node reads its own copy. Returns the item, and its time to live."""
        with node.connect() as client:
            life = re.search(rb" t(-?\d+)", client.ask(b"mg %s t\r\n" % key))
        return contents(node, [key]), int(life[1]) if life else 0

    with master.connect() as client:
        for write in writes:
            client.ask(write.replace(b"K", key) + b"\r\n")
            copy, life = item_at(backup)
            assert item_at(master) == (copy, pytest.approx(life, abs=30)), write[:30]
    assert master.counter("batches_from_writes") == (1 if flags else 8)


def test_all_threads_of_the_replicator_and_the_bridge_take_part(new_ring):
    ring = new_ring("-t", 2, "--copies", 1)
    entry, *_ = ring.grow(3)
    before = {port: wakes_of(pid) for port, pid in entry.peers().items()}
    with entry.connect() as client:
        assert all(client.set(b"key%d" % number, b"v") == b"STORED" for number in range(3000))
    for port in "replicator", "synapsed":
        after = wakes_of(entry.peers()[port])
        assert sum(after[thread] - before[port][thread] > 300 for thread in after) == 2


def test_writes_that_pass_a_plugged_peer_are_copied_from_the_cache(new_ring, join, programs):
    master, backup = new_ring().grow(2)
    join(master.name, "tap", "tap")
    programs.xseg("plug", master.name, "tap", "--before", "cached")
    items = fill(master, 50)
    assert contents(backup, items) == items and master.counter("batches_from_writes") == 0
