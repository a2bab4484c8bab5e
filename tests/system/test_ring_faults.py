"""A ring whose nodes, peers, links and store fail."""

import json
import os
import signal

import pytest

from harness import needs_root, network_of, stopped, wait_until
from rings import SHORT_LEASE, HistoryChecker, contents, crash_together, fill, variants
from traffic import UNAVAILABLE, Traffic


@variants("store", "etcd", "file")
def test_nodes_die_one_after_another_and_nothing_is_lost(new_ring, store):
    ring = new_ring(store=store, lease=SHORT_LEASE)
    nodes = ring.grow(3)
    items, shape = fill(nodes[0]), ring.layout()
    with HistoryChecker(nodes) as checker:
        checker.wait_for_service(*nodes)
        checker.may_fail = True
        nodes[0].crash()
        ring.wait_for_health(2)
        back = ring.restart(nodes[0])
        assert ring.layout() == shape
        # This one is back before its death has been noticed.
        nodes[1].crash()
        ring.restart(nodes[1])
        checker.wait_for_service(*nodes)
    assert ring.layout() == shape and contents(back, items) == items


@pytest.mark.threaded
def test_killed_peers_come_back_with_no_takeover(new_ring, programs):
    ring = new_ring("-m", 128)
    nodes = [ring.add("-t", 2), ring.add()]
    version = ring.status()["version"]
    with Traffic(nodes[0].port, workers=1) as traffic:
        for port in "replicator", "synapsed", "cached":
            for node in nodes:
                with traffic.outage():
                    traffic.kill(pid := node.peers()[port])
                    wait_until(lambda: node.peers()[port] != pid)
                    traffic.wait_for_progress()
                    ring.wait_for_health(2)
                    traffic.wait_for_progress()
    assert ring.status()["version"] == version
    programs.xseg("verify", nodes[0].name)


@pytest.mark.unsanitized
def test_a_node_whose_cached_keeps_crashing_stops_rather_than_miss(new_ring, tmp_path):
    ring = new_ring(lease=SHORT_LEASE)
    survivor, victim = ring.add(), ring.add(cwd=tmp_path)
    items = fill(survivor, 100)
    with stopped(pid := victim.peers()["cached"]):
        with open(victim.folder / "cached.items", "r+b") as file:
            file.write(b"damaged!" * 8)
        os.kill(pid, signal.SIGKILL)
    assert victim.process.wait() == 1 and "this node stops" in victim.log()
    ring.nodes.remove(victim)
    wait_until(lambda: len(ring.layout()) == 1)
    assert contents(survivor, items) == items


def test_a_list_that_goes_back_is_reported_and_can_be_put_right(new_ring, tmp_path):
    ring, path = new_ring(), tmp_path / "ring.json"
    first = ring.add()
    old = path.read_bytes()
    ring.add()
    path.write_bytes(old)
    wait_until(lambda: "has lost this ring's latest list" in first.log())
    items = fill(first, 100)
    path.write_bytes((first.folder / "replicator.list").read_bytes())
    assert contents(ring.add(), items) == items


@variants("ports", "cached", "frontend synapsed replicator cached")
def test_a_node_that_was_paused_serves_nothing_stale(new_ring, ports):
    ring = new_ring(lease=SHORT_LEASE)
    sleeper, other, _ = nodes = ring.grow(3)
    [key], shape = ring.keys_of("1"), ring.layout()
    with sleeper.connect() as early, other.connect() as writer, HistoryChecker(nodes) as checker:
        assert early.set(key, b"old") == b"STORED"
        checker.may_fail = True
        with sleeper.paused(*ports.split()):
            wait_until(lambda: writer.set(key, b"new") == b"STORED")
            early.send(b"mg %s v\r\n" % key)
        assert (reply := early.line()) == UNAVAILABLE or (reply, early.line()) == (b"VA 3", b"new")
        ring.wait_for_health(3)
        checker.wait_for_service(*nodes)
        assert early.get(key) == b"new" and ring.layout() == shape


@variants("victim", "child", "parent", "successor")
def test_a_death_in_the_middle_of_a_split(new_ring, programs, victim):
    ring = new_ring("--cells", 1, lease=SHORT_LEASE)
    ring.grow(3)
    parent, successor, bystander = ring.members().values()
    child, items = ring.add("--spare"), fill(bystander)
    with HistoryChecker([bystander]) as checker:
        checker.may_fail = True
        # Its cached takes no page, so the split cannot end.
        with child.paused("cached"):
            order = programs.spawn("skerry", "ring", "split", 1, *ring.access)
            wait_until(lambda: len(json.loads(ring.admin("list"))["members"]) == 4)
            {"parent": parent, "child": child, "successor": successor}[victim].crash()
        order.communicate()
        wait_until(lambda: (status := ring.status())["healthy"] and not status["move"])
        checker.wait_for_service(bystander)
    assert contents(bystander, items) == items


@pytest.mark.unsanitized
def test_a_death_in_the_middle_of_an_absorption(new_ring, tmp_path):
    ring = new_ring("--cells", 1, lease=SHORT_LEASE)
    ring.grow(5)
    first, _, third, fourth, last = ring.members().values()
    items, path = fill(last), tmp_path / "ring.json"
    with HistoryChecker([last]) as checker:
        checker.may_fail = True
        first.crash()
        # This is the node that has to take the new master's copy.
        with third.paused("cached"):
            wait_until(lambda: '"silent"' in path.read_text())
            third.crash()
        ring.wait_for_health(3)
        checker.wait_for_service(last)
    assert contents(fourth, items) == items


@pytest.mark.unsanitized
def test_while_etcd_is_down_only_a_dead_nodes_ranges_give_errors(new_ring, etcd):
    ring = new_ring("--cells", 1, store=(store := etcd()), lease=SHORT_LEASE)
    ring.grow(3)
    keys = [ring.keys_of(name)[0] for name in ring.layout()]
    entry, victim, last = nodes = list(ring.members().values())
    with HistoryChecker(nodes) as checker:
        store.kill()
        wait_until(lambda: entry.counter("store_failures") > 0)
        checker.wait_for_service(*nodes)
    assert store.address in ring.run("status").stderr

    with entry.connect() as client:
        assert all(client.set(key, b"v") == b"STORED" for key in keys)
        victim.crash()
        for key in keys[:2]:  # The other copy is read until its lease ends.
            wait_until(lambda: client.ask(b"mg %s\r\n" % key) == UNAVAILABLE)
        assert client.set(keys[2], b"v") == b"STORED"
        store.start()
        ring.wait_for_health(2)
        assert [client.get(key) for key in keys] == [b"v"] * 3


@pytest.mark.unsanitized
def test_the_operator_can_give_up_a_range_that_lost_both_copies(new_ring):
    ring = new_ring("--cells", 1, lease=SHORT_LEASE)
    ring.grow(4)
    (lost, master), (backed, backup), _, (_, entry) = ring.members().items()
    [gone], [kept] = ring.keys_of(lost), ring.keys_of(backed)
    with entry.connect() as client:
        assert client.set(gone, b"v") == client.set(kept, b"v") == b"STORED"
        master.crash()
        backup.crash()
        assert client.ask(b"get %s\r\n" % gone) == UNAVAILABLE
        assert not ring.status()["healthy"]
        assert "add --force" in ring.run("remove", lost).stderr
        assert ring.admin("remove", lost, "--force").startswith(f"node {lost} is ")
        ring.wait_for_health(2)
        assert (client.get(gone), client.get(kept)) == (None, b"v")


@variants("ending", "power", "sigterm")
def test_a_ring_whose_nodes_all_ended_starts_again(new_ring, ending):
    ring = new_ring(lease=SHORT_LEASE)
    nodes = ring.grow(3)
    items, shape = fill(nodes[0], 100), ring.layout()
    if ending == "sigterm":
        ring.stop()
    else:
        crash_together(nodes)
    back = [ring.start(ports=node.ports) for node in reversed(nodes)]
    ring.wait_for_health(3)
    assert ring.layout() == shape and not any(contents(back[0], items).values())
    assert fill(back[1], 100) == contents(back[2], items)


@needs_root
@pytest.mark.unsanitized
@pytest.mark.parametrize("store", ["file", "etcd"])
def test_a_node_that_is_cut_off_serves_nothing_stale(new_ring, etcd, tmp_path, store):
    (secret := tmp_path / "secret").write_text("correct horse battery staple\n")
    with network_of(3) as network:
        store = etcd(host=network.address) if store == "etcd" else store
        ring = new_ring(store=store, lease=SHORT_LEASE, access=["--secret-file", secret])
        lonely, other, _ = nodes = [ring.add(host=host.address, wrapper=host.wrapper)
                                    for host in network.hosts]
        [key], shape = ring.keys_of("1"), ring.layout()
        with lonely.connect() as near, other.connect() as far, HistoryChecker(nodes) as checker:
            assert near.set(key, b"old") == b"STORED"
            checker.may_fail = True
            with network.hosts[0].cut_off(lonely.port):
                wait_until(lambda: far.set(key, b"new") == b"STORED")
                assert near.ask(b"get %s\r\n" % key) == UNAVAILABLE
                checker.wait_for_service(*nodes[1:])
            ring.wait_for_health(3)
            checker.wait_for_service(*nodes)
            assert near.get(key) == b"new" and ring.layout() == shape
        ring.stop()
