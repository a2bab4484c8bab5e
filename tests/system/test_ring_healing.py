"""A ring that loses a zone, several nodes or all of them, and what its clients see meanwhile."""

import json
import select
import time

import pytest

from harness import free_port, needs_root, network_of, stopped, store_command, wait_until
from monitor_client import Monitor
from rings import SHORT_LEASE, EtcdCluster, HistoryChecker, contents, crash_together, fill
from traffic import UNAVAILABLE

pytestmark = pytest.mark.unsanitized
# Cells start empty after five leases.
SHORTEST_LEASE = 2


@needs_root
@pytest.mark.parametrize("copies, fate", [(2, "cut off"), (3, "cut off"), (2, "dead")])
def test_a_zone_is_lost_and_no_write_is(new_ring, tmp_path, copies, fate):
    (secret := tmp_path / "secret").write_text("correct horse battery staple\n")
    with network_of(3) as network, EtcdCluster(tmp_path, network.hosts) as store:
        ring = new_ring("--copies", copies, store=store, lease=SHORT_LEASE,
                        access=["--secret-file", secret])
        nodes = [ring.add("--zone", host.address, host=host.address, wrapper=host.wrapper)
                 for host in network.hosts * 2]
        lost, others = nodes[::3], nodes[1:3] + nodes[4:]
        items, [key] = fill(others[0], 500), ring.keys_of("1")
        with lost[0].connect() as near, others[0].connect() as far:
            assert near.set(key, b"old") == b"STORED"
            with HistoryChecker(nodes) as checker:
                checker.may_fail = True
                with network.hosts[0].cut_off(*(node.port for node in lost)):
                    if fate == "dead":
                        crash_together(lost)
                    wait_until(lambda: far.set(key, b"new") == b"STORED")
                    assert fate == "dead" or near.ask(b"get %s\r\n" % key) == UNAVAILABLE
                    checker.wait_for_service(*others)
                    assert contents(others[1], items) == items
                if fate == "dead":
                    lost = [ring.restart(node) for node in lost]
                assert ring.wait_for_health(6)["cells"]["sharing_a_zone"] == 0
                checker.wait_for_service(*nodes)
        assert contents(lost[1], items) == items
        ring.stop()


def test_cells_that_lost_every_copy_start_empty(new_ring):
    ring = new_ring(lease=SHORTEST_LEASE)
    nodes = ring.grow(5)
    items, holders = fill(nodes[0], 500), ring.holders()
    crash_together(nodes[3:])
    assert not ring.status()["needs_reset"]
    ring.wait_for_health(3)
    left = {key: None if set(holders(key)) == {"4", "5"} else item for key, item in items.items()}
    assert None in left.values() and contents(nodes[1], items) == left
    assert fill(nodes[0], 500) == contents(nodes[2], items)


def test_a_minority_waits_for_a_reset_and_its_lost_keys_miss(new_ring):
    ring = new_ring(lease=SHORT_LEASE, when_down="miss")
    survivor, *others = ring.grow(3)
    items, holders = fill(survivor, 200), ring.holders()
    kept = [key for key in items if "1" in holders(key)]
    lost = next(key for key in items if key not in kept)
    crash_together(others)
    with survivor.connect() as client:
        def keys_found():
            client.send(b"get %s\r\n" % b" ".join(items))
            return [key for key, _ in client.values()]

        wait_until(lambda: json.loads(ring.admin("list"))["members"][2]["failed_in"] and
                   ring.status()["cells"]["without_master"])
        wait_until(lambda: keys_found() == kept)
        before = survivor.counter("unavailable_misses")
        assert keys_found() == kept
        assert survivor.counter("unavailable_misses") - before == len(items) - len(kept)
        assert client.stats()["outage_misses"] == survivor.counter("unavailable_misses")
        assert client.set(lost, b"v") == UNAVAILABLE

        status = ring.status()
        assert status["needs_reset"] and not status["healthy"]
        assert "skerry ring reset --force" in ring.admin("status")
        assert "add --force" in ring.run("reset").stderr
        assert "2 of 3 nodes" in ring.admin("reset", "--force")
        wait_until(lambda: client.set(lost, b"v") == b"STORED")
        assert set(keys_found()) == {*kept, lost}
    assert "nothing was changed" in ring.admin("reset", "--force")


def test_a_write_that_waits_for_a_hung_node_holds_up_no_other_cell(new_ring):
    ring = new_ring(when_down="miss")
    entry, master, _, hung = ring.grow(4)
    items, holders = fill(entry, 300), ring.holders()
    stuck, healthy = (next(key for key in items if holders(key) == ["2", backup])
                      for backup in "43")
    lost = next(key for key in items if holders(key) in (["4", "3"], ["3", "4"]))
    with entry.connect() as writer, entry.connect() as client:
        with hung.paused():
            writer.send(store_command(stuck, b"new"))
            for _ in range(3):
                # The master cannot answer this read. While it is stopped, the read is abandoned.
                with master.paused("replicator"):
                    client.get(stuck)
                assert client.get(stuck) in (None, items[stuck][3][:-2])
                time.sleep(0.2)
                assert client.set(healthy, b"v") == b"STORED"
            client.get(lost)  # It must not wait for the long lease.
            assert not select.select([writer.socket], [], [], 0)[0]
        assert writer.line() == b"STORED"


def test_a_node_waits_for_its_name_to_resolve(new_ring, programs):
    node = programs.spawn("skerry", "-p", free_port(), *new_ring().access, "--ring-listen",
                          "127.0.0.1:7400", "--advertise", "." * 70)
    assert "to have an address" in node.stderr.readline()
    node.terminate()
    node.communicate()
    assert node.returncode == 0


def test_a_spare_replaces_a_dead_node(new_ring):
    ring = new_ring(lease=SHORTEST_LEASE)
    first, victim, _ = ring.grow(3)
    spare, items = ring.add("--spare"), fill(first, 200)
    victim.crash()
    wait_until(lambda: spare in ring.members().values())
    assert ring.wait_for_health(3)["spares"] == [] and contents(spare, items) == items


def test_nodes_come_back_at_new_addresses_and_the_first_is_ready_alone(new_ring, programs):
    ring = new_ring(lease=SHORTEST_LEASE)
    names = ["cache-0", "cache-1", "cache-2"]
    crash_together([ring.add("--node-name", name) for name in names])
    for name in names:
        monitor = Monitor()
        node = ring.start("--node-name", name, *monitor.flags)
        wait_until(lambda: monitor.ask("/readyz")[0] == 200)
        ids = [each["id"] for each in ring.status()["nodes"]]
        assert len(ids) == len(set(ids))
    nodes = ring.wait_for_health(3)["nodes"]
    assert {each["id"]: each["name"] for each in nodes} == dict(zip("123", names))
    assert fill(node, 100)

    twin = programs.run("skerry", "-p", free_port(), "--ring-listen", f"127.0.0.1:{free_port()}",
                        "--node-name", names[0], *ring.access)
    assert twin.returncode == 1 and "its own --node-name" in twin.stderr


def test_the_last_live_node_leaves_at_once_after_a_death(new_ring):
    ring = new_ring(lease=SHORT_LEASE)
    first, second = ring.grow(2)
    second.crash()
    wait_until(lambda: len(ring.status()["nodes"]) == 1)
    assert "node 1 has left" in ring.admin("leave", 1)


def test_the_counters_show_a_death_while_the_store_is_down(new_ring, etcd):
    ring = new_ring(store=(store := etcd()), lease=SHORT_LEASE, when_down="miss")
    entry, _, victim = ring.grow(3)
    items = fill(entry, 100)
    with stopped(store.process.pid):
        victim.crash()
        wait_until(lambda: entry.counter("cells_short_of_copies") > entry.counter("cells") / 2)
        wait_until(lambda: 10 < sum(map(bool, contents(entry, items).values())) < 50)


def test_a_node_whose_bridge_hangs_answers_later_reads_as_misses(new_ring):
    ring = new_ring("--copies", 1, when_down="miss")
    entry, _ = ring.grow(2)
    first, later = ring.keys_of("2", 2)
    with entry.connect() as stuck, entry.connect() as client:
        assert client.set(first, b"v") == client.set(later, b"v") == b"STORED"
        with entry.paused("synapsed"):
            stuck.send(b"get %s\r\n" % first)

            def misses_soon():
                with entry.connect() as probe:
                    probe.send(b"get %s\r\n" % later)
                    return select.select([probe.socket], [], [], 1)[0] and probe.line() == b"END"

            wait_until(misses_soon)
        wait_until(lambda: client.get(later) == b"v")
