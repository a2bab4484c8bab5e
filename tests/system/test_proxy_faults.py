"""The proxy while its servers, its list or its own process come and go."""

import os
import signal

import pytest

from backends import DelayRelay, keys_of, read_all, store_all
from harness import accepts, seeded_random, stopped, store_command, wait_until
from traffic import Traffic

UNAVAILABLE = b"SERVER_ERROR server unavailable"
TIMEOUT = ("--backend-timeout", 2)


def refill(proxy, traffic):
    """Reads every key once all servers are up, so that the next loss loses nothing."""
    proxy.wait_until_all_are_up()
    read_all(proxy, [key for worker in traffic.workers for key in worker.states])


@pytest.mark.threaded
def test_with_replicas_clients_see_nothing_of_kills_and_restarts(backends, proxied):
    servers, draws = backends(3), seeded_random(1)
    proxy = proxied(servers, "--replicas", 2, "-t", 2)
    with Traffic(proxy.port) as traffic:
        for server in servers + servers[:1]:
            server.stop()
            proxy.wait_until_out(server)
            if draws.random() < 0.5:
                traffic.wait_for_progress()
            server.restart()
            refill(proxy, traffic)
        for _ in range(3):
            traffic.kill(proxy.report()["pid"])
            traffic.wait_for_progress()
            refill(proxy, traffic)
            (server := draws.choice(servers)).restart()
            wait_until(lambda: server.connect().stats()["curr_items"] > 1)
            refill(proxy, traffic)
    counters = proxy.report()["counters"]
    assert counters["refills"] and counters["late_deletes"]


def test_a_server_that_hangs_is_ejected_and_returns_with_nothing_old(backends, proxied):
    servers = backends(3)
    proxy = proxied(servers, "--replicas", 3, "-t", 2, *TIMEOUT)
    store_all(proxy, untouched := keys_of(50, b"untouched"), b"v")
    with Traffic(proxy.port) as traffic:
        with stopped(servers[0].process.pid):
            proxy.wait_until_out(servers[0])
            traffic.wait_for_progress()
        proxy.wait_until_all_are_up()
        assert len(read_all(servers[0], untouched)) == 50
        refill(proxy, traffic)
        for server in servers[1:]:
            server.stop()
        traffic.wait_for_progress()


@pytest.mark.parametrize("upset", ["none", "proxy", "skerry"])
def test_writes_that_a_hung_server_still_has_to_read_never_surface(backends, proxied, name, upset):
    hung, other = servers = backends(2)
    flags = ("--replicas", 2, "--name", name, *TIMEOUT)
    proxy = proxied(servers, *flags)
    keys, deleted, untouched = keys_of(200), keys_of(50, b"deleted"), keys_of(50, b"untouched")
    store_all(proxy, keys + deleted + untouched, b"first")
    with stopped(hung.process.pid):
        store_all(proxy, keys, b"second")
        store_all(proxy, keys, b"third")
        with proxy.connect() as client:
            assert {client.ask(b"delete %s\r\n" % key) for key in deleted} == {b"DELETED"}
        if upset == "proxy":
            os.kill(proxy.report()["pid"], signal.SIGKILL)
        if upset == "skerry":
            proxy.stop()
            proxy = proxied(servers, *flags, waits=False)
    proxy.wait_until_all_are_up()
    expected = dict.fromkeys(untouched, b"first")
    assert read_all(hung, keys + deleted + untouched) == expected
    expected |= dict.fromkeys(keys, b"third")
    assert read_all(proxy, keys + deleted + untouched) == expected
    assert read_all(hung, keys + deleted + untouched) == expected
    assert hung.connect().stats()["cmd_flush"] == 0


def test_a_server_stays_out_while_an_old_connection_may_still_bring_it_a_write(backends, proxied):
    slow, other = backends(2)
    with DelayRelay(slow.port) as delayer:
        proxy = proxied([delayer, other], "--replicas", 2, "-t", 1, *TIMEOUT)
        with delayer.holding_writes():
            store_all(proxy, [b"k"], b"delayed")
            store_all(proxy, [b"k"], b"latest")
            # It answers on a new connection, and has done so for a while.
            wait_until(lambda: delayer.connections > 2)
            store_all(proxy, keys_of(200), b"v")
            assert proxy.servers()[delayer.address]["state"] == "down"
        proxy.wait_until_all_are_up()
        assert delayer.held_writes == 1 and slow.state_of(b"k") is None


def test_a_write_that_the_proxy_dies_in_leaves_no_two_values(backends, proxied):
    servers = backends(2)
    proxy = proxied(servers, "--replicas", 2)
    store_all(proxy, keys := keys_of(40), b"old")
    with proxy.connect() as client, stopped(servers[0].process.pid):
        client.send(b"".join(store_command(key, b"new") for key in keys))
        wait_until(lambda: set(read_all(servers[1], keys).values()) != {b"old"})
        os.kill(proxy.report()["pid"], signal.SIGKILL)
        assert client.line().startswith(b"SERVER_ERROR outcome unknown")
    proxy.wait_until_all_are_up()
    assert len(served := read_all(proxy, keys)) == len(keys)
    assert [read_all(server, keys) for server in servers] == [served] * 2


def test_a_server_is_flushed_if_its_record_overflows_or_it_missed_a_flush(backends, proxied):
    hung, other = servers = backends(2)
    proxy = proxied(servers, "--replicas", 2, "--record-size", "64k", *TIMEOUT)
    store_all(proxy, keys := keys_of(400, b"k" * 200), b"old")
    store_all(proxy, [b"untouched"], b"v")
    with stopped(hung.process.pid):
        store_all(proxy, keys, b"new")
        assert proxy.servers()[hung.address]["owes_flush"]
    proxy.wait_until_all_are_up()
    assert read_all(hung, keys + [b"untouched"]) == {}
    assert set(read_all(proxy, keys).values()) == {b"new"}
    assert len(read_all(hung, keys)) == len(keys)

    with stopped(hung.process.pid), proxy.connect() as client:
        assert client.ask(b"flush_all\r\n") == b"OK"
    proxy.wait_until_all_are_up()
    assert read_all(hung, keys) == {}


def test_a_cas_from_a_server_that_died_matches_nothing_on_its_replica(backends, proxied):
    servers = backends(2)
    proxy = proxied(servers, "--replicas", 2)
    with proxy.connect() as client:
        store_all(proxy, keys := keys_of(30), b"v")
        tokens = [int(client.ask(b"mg %s c\r\n" % key).split(b" c")[1]) for key in keys]
        servers[0].stop()
        proxy.wait_until_out(servers[0])
        now = [int(client.ask(b"mg %s c\r\n" % key).split(b" c")[1]) for key in keys]
        moved = [token for token, later in zip(tokens, now) if token != later]
        assert moved and all(abs(token - later) > 1 << 32 for token in moved for later in now)
        assert {client.ask(b"cas %s 0 0 1 %d\r\nx\r\n" % pair)
                for pair in zip(keys, now)} == {b"STORED"}


@pytest.mark.parametrize("flags, reply", [((), b"END"), (("--when-down", "error"), UNAVAILABLE)])
def test_with_no_replica_a_dead_servers_keys_are_not_served(backends, proxied, flags, reply):
    servers = backends(2)
    proxy = proxied(servers, *flags)
    store_all(proxy, keys := keys_of(40), b"v")
    lost, kept = (min(read_all(server, keys)) for server in servers)
    servers[0].stop()
    proxy.wait_until_out(servers[0])
    with proxy.connect() as client:
        assert client.ask(b"get %s\r\n" % lost) == reply
        assert client.set(lost, b"w") == UNAVAILABLE
        assert client.get(kept) == b"v" and proxy.report()["counters"]["unserved"] == 2
        assert flags or read_all(proxy, keys) == read_all(servers[1], keys)
        servers[0].restart()
        wait_until(lambda: client.set(lost, b"w") == b"STORED")


def test_a_dead_servers_keys_can_miss_instead_and_stay_missing(backends, proxied):
    server, = backends(1)
    proxy = proxied([server], "--when-down", "miss", *TIMEOUT)
    store_all(proxy, keys := [b"read", b"set", b"deleted", b"counted"], b"1")
    with proxy.connect() as client:
        with stopped(server.process.pid):
            client.send(store_command(b"unknown", b"v"))
            assert client.line().startswith(b"SERVER_ERROR outcome unknown")
            assert client.get(b"read") is None
            assert client.set(b"set", b"2") == b"NOT_STORED"
            assert client.ask(b"delete deleted\r\n") == b"NOT_FOUND"
            assert client.ask(b"incr counted 1\r\n") == b"NOT_FOUND"
        proxy.wait_until_all_are_up()
    assert read_all(proxy, keys) == {b"read": b"1"}


def test_a_proxy_starts_with_no_server_up_and_leaves_nothing(backends, proxied):
    server, = backends(1)
    server.stop()
    proxy = proxied([server], waits=False)
    with proxy.connect() as client:
        assert client.get(b"k") is None and client.set(b"k", b"v") == UNAVAILABLE
        assert client.ask(b"flush_all\r\n").startswith(b"SERVER_ERROR outcome unknown")
        assert f"{server.address} is ejected: Connection refused" in proxy.log()
        server.restart()
        wait_until(lambda: client.set(b"k", b"v") == b"STORED")
    proxy.stop()
    assert not proxy.folder.exists() and accepts(server.port)


@pytest.mark.threaded
@pytest.mark.parametrize("replicas", [1, 2])
def test_reloads_drop_no_connection_and_bring_back_nothing_old(backends, proxied, replicas):
    servers, draws = backends(4), seeded_random(replicas)
    proxy = proxied(servers[:2], "--replicas", replicas, "-t", 2)
    with Traffic(proxy.port, keys_move=True) as traffic, traffic.data_loss():
        for _ in range(8):
            proxy.reload(draws.sample(servers, draws.randint(2, 4)))
            traffic.wait_for_progress()


def test_a_server_that_is_added_is_flushed_and_no_other_is(backends, proxied):
    first, second = servers = backends(2)
    store_all(second, keys := keys_of(100), b"old")
    proxy = proxied([first])
    store_all(proxy, keys, b"newer")
    proxy.reload(servers)
    assert set(read_all(proxy, keys).values()) == {b"newer"}
    store_all(proxy, keys, b"newest")
    proxy.reload([first])
    assert set(read_all(proxy, keys).values()) == {b"newest"}
    assert [server.connect().stats()["cmd_flush"] for server in servers] == [0, 1]


def test_a_bad_list_leaves_the_old_one_in_force(backends, proxied):
    proxy = proxied(backends(1))
    store_all(proxy, [b"k"], b"v")
    for text, words in [('backends = ["nowhere"]', "takes HOST:PORT"), ("backends = [", "line 1")]:
        proxy.config.write_text(text)
        proxy.process.send_signal(signal.SIGHUP)
        wait_until(lambda: words in proxy.log())
    os.kill(proxy.report()["pid"], signal.SIGKILL)
    assert read_all(proxy, [b"k"]) == {b"k": b"v"}
