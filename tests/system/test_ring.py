"""A ring while nothing fails: its commands, splits, leaves and two models of consistency."""

import os
import re
import select
import signal

import pytest

from harness import free_port, store_command, wait_until
from rings import SHORT_LEASE, HistoryChecker, contents, fill, variants
from traffic import Traffic


def in_128ths(ring):
    return {name: (first >> 57, last >> 57) for name, (_, first, last) in ring.layout().items()}


@pytest.mark.unsanitized
def test_five_splits_and_a_death_give_the_manuals_ring(new_ring):
    ring = new_ring("--cells", 1, lease=SHORT_LEASE)
    first, _ = ring.grow(2)
    items = fill(first)
    assert in_128ths(ring) == {"1": (0, 63), "2": (64, 127)}
    for name in "2", "2", "3", "1", "2":
        ring.add("--spare")
        ring.admin("split", name)
    assert in_128ths(ring) == {"1": (0, 31), "1.5": (32, 63), "2": (64, 71), "2.25": (72, 79),
                               "2.5": (80, 95), "3": (96, 111), "4": (112, 127)}

    ring.members()["2"].crash()
    nodes = {node["id"]: node for node in ring.wait_for_health(6)["nodes"]}
    assert in_128ths(ring)["2.25"] == (64, 79)
    assert (nodes["1.5"]["backup"], nodes["2.25"]["backup"]) == ("2.25", "2.5")
    assert sum(node["items"] for node in nodes.values()) == len(items)
    assert contents(first, items) == items

    def held_by(name):
        with ring.members()[name].connect() as client:
            return (stats := client.stats())["curr_items"], stats["backup_items"]

    for name, predecessor in ("2.25", "1.5"), ("2.5", "2.25"):
        wait_until(lambda: held_by(name) == (nodes[name]["items"], nodes[predecessor]["items"]))


@variants("store", "file", "etcd")
def test_joins_leaves_and_a_rolling_restart_cost_clients_nothing(new_ring, store):
    ring = new_ring(store=store)
    first = ring.add()
    items = fill(first)
    with Traffic(first.port, workers=1) as traffic:
        others = ring.grow(3)
        shape = ring.layout()
        with HistoryChecker([first, others[2]]) as checker:
            for node in others[:2]:
                node.stop()
                assert len(ring.layout()) == 3
                checker.wait_for_service(first, others[2])
                ring.restart(node)
                traffic.wait_for_progress()
        assert ring.layout() == shape

        leaver = ring.members()["2"]
        assert ring.admin("leave", "2") == "node 2 has left\n"
        assert leaver.process.wait() == 0
    first.stop()
    assert contents(ring.restart(first), items) == items


@pytest.mark.unsanitized
def test_a_joiner_splits_the_fullest_node_or_else_the_widest(new_ring):
    ring = new_ring("--cells", 1)
    first, *_ = ring.grow(4)
    assert [last - start for start, last in in_128ths(ring).values()] == [31] * 4
    with first.connect() as client:
        for key in ring.keys_of("3", 50):
            assert client.set(key, b"") == b"STORED"
    ring.add()
    assert in_128ths(ring)["4"] == (112, 127)


def test_multigets_flushes_and_large_values_span_the_ring(new_ring):
    ring = new_ring("-I", "8m", "-m", 128)
    nodes = ring.grow(3)
    values = {key: key * size for name in ring.layout()
              for key, size in zip(ring.keys_of(name, 3), (1, 1000, 1_000_000))}
    with nodes[0].connect() as writer, nodes[2].connect() as reader:
        for key, value in values.items():
            assert writer.set(key, value) == b"STORED"
        ring.add()
        reader.send(b"get absent %s\r\n" % b" ".join(sorted(values)))
        assert reader.values() == sorted(values.items())
        assert writer.ask(b"flush_all\r\n") == b"OK"
        nodes[1].stop()
        assert not any(map(reader.get, values))

        assert all(writer.set(key, b"v") == b"STORED" for key in values)
        assert writer.ask(b"flush_all 1000\r\n") == b"OK" and all(map(reader.get, values))
        assert writer.ask(b"flush_all 1\r\n") == b"OK"
        for key in values:
            wait_until(lambda: reader.get(key) is None)


def test_an_eventual_keys_backup_shares_its_reads_and_ends_up_equal(new_ring):
    ring = new_ring("--cells", 1, "--consistency", "eventual", "--strong-prefix", "strong:")
    ring.grow(3)
    master, backup, entry = ring.members().values()
    [hot], [strong] = ring.keys_of("1"), ring.keys_of("1", prefix=b"strong:")
    with entry.connect() as client:
        def read_often(key):
            client.send(b"get %s\r\n" % key * 200)
            return {client.values()[0][1] for _ in range(200)}

        assert client.set(strong, b"v") == b"STORED" and read_often(strong) == {b"v"}
        assert backup.counter("backup_reads") == 0

        assert client.set(hot, b"0") == b"STORED"
        with backup.paused():
            client.send(b"incr %s 1\r\n" % hot * 100)
            assert [int(client.line()) for _ in range(100)] == list(range(1, 101))

        def has_converged():
            before = backup.counter("backup_reads")
            client.send(b"get %s\r\nmg %s v\r\n" % (hot, hot) * 100)
            replies = [(client.values(), client.line(), client.line()) for _ in range(100)]
            return replies == [([(hot, b"100")], b"VA 3", b"100")] * 100 and (
                80 < backup.counter("backup_reads") - before < 120)

        wait_until(has_converged)
        assert client.ask(b"md %s I\r\n" % hot) == b"HD"
        assert sum(b"W" in client.ask(b"mg %s\r\n" % hot) for _ in range(100)) == 1


def test_a_strong_write_waits_for_the_backup_and_is_hidden_until_then(new_ring):
    ring = new_ring()
    master, backup = ring.grow(2)
    written, other = ring.keys_of("1", 2)
    with master.connect() as writer, master.connect() as reader, master.connect() as bystander:
        with backup.paused():
            writer.send(store_command(written, b"new"))
            wait_until(lambda: master.counter("served") == 1)
            reader.send(b"get %s\r\n" % written)
            wait_until(lambda: master.counter("served") == 2)
            assert bystander.get(other) is None
            assert not select.select([writer.socket, reader.socket], [], [], 0)[0]
        assert writer.line() == b"STORED" and reader.values() == [(written, b"new")]


def test_a_backup_is_told_which_items_are_read(new_ring):
    ring = new_ring()
    master, backup = ring.grow(2)
    read, unread = ring.keys_of("1", 2)
    with master.connect() as client, backup.connect() as other:
        assert client.set(read, b"v") == client.set(unread, b"v") == b"STORED"

        def marks():
            assert all(client.get(read) for _ in range(10))  # Direct reads are sampled.
            assert other.ask(b"lru_crawler metadump all\r\n") == b"OK"
            return dict(re.match(rb"key=(\S+) .*fetch=(\w+)", line).groups()
                        for line in iter(lambda: other.line().strip(), b"END"))

        wait_until(lambda: marks() == {read: b"yes", unread: b"no"})


def test_running_servers_found_and_join_a_ring_by_hand(new_ring, start, join, programs):
    ring = new_ring()
    founder, joiner = start("-t", 2), start("-t", 1)
    items = fill(founder)
    with joiner.connect() as client:
        assert client.set(b"its-own", b"") == b"STORED"

    def plug_in(server):
        address = f"127.0.0.1:{free_port()}"
        join(server.name, "synapsed", "synapsed", "--listen", address, "--next", "cached")
        replicator = join(server.name, "replicator", "replicator", "--next", "cached",
                          "--advertise", address, "--client-address", f"127.0.0.1:{server.port}",
                          "--lease", 60, *ring.access)
        programs.xseg("plug", server.name, "replicator", "--before", "cached")
        return replicator

    with Traffic(founder.port, workers=1) as traffic:
        plug_in(founder)
        wait_until(lambda: ring.run("status").returncode == 0)
        replicator = plug_in(joiner)
        ring.wait_for_health(2)
        assert contents(joiner, [*items, b"its-own"]) == {**items, b"its-own": None}
        traffic.wait_for_progress()
        replicator.stop(signal.SIGTERM)
        assert list(ring.layout()) == ["1"]
    assert contents(founder, items) == items


@pytest.mark.threaded
def test_each_peer_is_upgraded_with_no_error(new_ring, programs):
    ring = new_ring("-m", 128)
    nodes = [ring.add("-t", 2), ring.add()]
    version = ring.status()["version"]
    with Traffic(nodes[0].port, workers=1) as traffic:
        for port in "replicator", "synapsed", "cached", "frontend":
            for node in nodes:
                programs.xseg("restart", node.name, port)
                traffic.wait_for_progress()
    assert ring.wait_for_health(2)["version"] == version
    programs.xseg("verify", nodes[0].name)


@pytest.mark.unsanitized
def test_a_bridge_is_upgraded_again_before_its_neighbour_has_dialed_it(new_ring, programs):
    """A write that it has relayed waits for the copy, which comes by the neighbour's link."""
    ring = new_ring("-m", 128)
    node, _ = ring.add(), ring.add()

    def relayed():
        return programs.report(node.name)["replicator"]["counters"]["relayed"]

    with Traffic(node.port) as traffic:
        for _ in range(12):
            programs.xseg("restart", node.name, "synapsed")
            before = relayed()
            wait_until(lambda: relayed() > before)
        traffic.wait_for_progress()


@pytest.mark.unsanitized
@pytest.mark.parametrize("place", ["entry", "master"])
def test_a_bridge_that_is_upgraded_carries_the_copies_of_its_last_writes(new_ring, programs, place):
    ring = new_ring()
    entry, master = ring.grow(2)
    first, *others = ring.keys_of("2", 300)
    with entry.connect() as client:
        with master.paused("cached"):
            client.send(store_command(first, b"under way"))
            wait_until(lambda: entry.counter("relayed") == 1)
            node = entry if place == "entry" else master
            restart = programs.spawn("xseg", "restart", node.name, "synapsed")
            later = []
            wait_until(lambda: later.append(others.pop()) or client.send(
                store_command(later[-1], b"later")) or entry.counter("bounced") > 0)
        assert [client.line() for _ in [first, *later]] == [b"STORED"] * (1 + len(later))
    restart.communicate()
    assert restart.returncode == 0


@pytest.mark.unsanitized
def test_a_signal_for_a_nodes_whole_group_is_a_clean_leave(new_ring):
    ring = new_ring()
    _, node = ring.add(), ring.add(start_new_session=True)
    os.killpg(node.process.pid, signal.SIGTERM)
    assert node.process.wait() == 0 and "restarting" not in node.log()
    assert list(ring.layout()) == ["1"]


def test_status_shows_spares_and_warns_of_a_shared_host(new_ring):
    ring = new_ring()
    first = ring.add()
    assert not ring.status()["healthy"] and "a lone node has no backup" in ring.admin("status")
    second, spare = ring.add(), ring.add("--spare")
    items = fill(spare, 100)
    status = ring.status()
    assert [node["address"] for node in status["nodes"]] == [first.address, second.address]
    assert [each["address"] for each in status["spares"]] == [spare.address]
    assert sum(node["items"] for node in status["nodes"]) == len(items)
    assert "node 1 and its backup, node 2, are on the same host" in ring.admin("status")

    assert "the ring has no node 7" in ring.run("leave", 7).stderr
    assert "is no node's id" in ring.run("split", "x").stderr
    assert "is alive" in ring.run("remove", 2, "--force").stderr
    spare.stop()
    assert "has no spare" in ring.run("split", 1).stderr
    assert ring.wait_for_health(2)["spares"] == []


@pytest.mark.unsanitized
def test_a_split_names_a_spare_that_is_out_of_reach(new_ring):
    ring = new_ring()
    _, spare = ring.add(), ring.add("--spare")
    spare.crash()
    refusal = ring.run("split", 1)
    assert refusal.returncode == 1
    assert f"the spare at 127.0.0.1:{spare.ports[1]} is out of reach" in refusal.stderr


@pytest.mark.unsanitized
def test_a_spare_at_the_address_of_a_member_that_left_takes_its_range(new_ring):
    ring = new_ring("--cells", 1)
    _, second = ring.grow(2)
    shape = ring.layout()
    second.stop()
    assert list(ring.layout()) == ["1"]
    ring.add("--spare", ports=second.ports)
    assert ring.layout() == shape and ring.status()["spares"] == []


def test_a_direct_client_does_not_go_around_the_ring(new_ring, programs):
    first, second = new_ring().grow(2)
    result = programs.run("xseg-bench", "--segment", first.name, "--op", "set", "--keys", 16,
                          "--count", 1000)
    assert result.returncode == 0, result.stderr
    assert all(contents(second, (b"bench:%010d" % number for number in range(16))).values())
