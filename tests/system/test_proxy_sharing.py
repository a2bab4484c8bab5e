"""Several proxies before the same servers."""

import concurrent.futures
import contextlib
import itertools
import re
import threading

import pytest

from backends import Interceptor, in_zones, keys_of, read_all, store_all
from harness import needs_root, network_of, stopped, store_command, wait_until

UNAVAILABLE = b"SERVER_ERROR server unavailable"
TIMEOUT = ("--backend-timeout", 2)


def flushes_of(server):
    with server.connect() as client:
        return client.stats()["cmd_flush"]


def at_once(*functions):
    with concurrent.futures.ThreadPoolExecutor(len(functions)) as pool:
        return [job.result() for job in [pool.submit(function) for function in functions]]


def delete_all(proxy, keys):
    with proxy.connect() as client:
        client.send(b"".join(b"delete %s\r\n" % key for key in keys))
        assert {client.line() for _ in keys} <= {b"DELETED", b"NOT_FOUND"}


@contextlib.contextmanager
def holding(server, marker):
    """Yields a relay, and two events. The relay holds back the first chunk with the marker: it sets
    the first event, and waits for the second."""
    is_held, may_go_on = threading.Event(), threading.Event()

    def hook(data):
        if marker(data) and not is_held.is_set():
            is_held.set()
            may_go_on.wait()

    with Interceptor(server, hook) as relay:
        yield relay, is_held, may_go_on
        may_go_on.set()


def key_led_by(proxy, leader):
    store_all(proxy, keys := keys_of(40), b"old")
    with leader.connect() as direct, proxy.connect() as client:
        for key in keys:
            assert direct.set(key, b"OLD") == b"STORED"
            if client.get(key) == b"OLD":
                return key


@pytest.mark.parametrize("later", [b"delete %s\r\n", b"set %s 0 0 1\r\nB\r\n"])
def test_a_late_copy_does_not_undo_a_later_write(backends, proxied, later):
    leader, replica = backends(2)
    with holding(replica, lambda data: b"\r\nlate\r\n" in data) as (relay, is_held, may_go_on):
        slow, fast = (proxied([f"{leader.address} one", f"{second.address} two"], "--replicas", 2)
                      for second in (relay, replica))
        key = key_led_by(fast, leader)
        with slow.connect() as first, fast.connect() as second:
            first.send(store_command(key, b"late"))
            assert is_held.wait(60)
            assert second.ask(later % key) in (b"DELETED", b"STORED")
            may_go_on.set()
            assert first.line() == b"STORED"
            assert read_all(replica, [key]) == read_all(leader, [key]) != {key: b"late"}


@pytest.mark.threaded
def test_racing_writes_take_effect_once_and_leave_equal_replicas(backends, proxied):
    servers = backends(2)
    proxies = [proxied(servers, "--replicas", 2, "-t", 2) for _ in range(2)]
    store_all(proxies[0], counters := keys_of(3, b"counter"), b"0")

    def count(proxy):
        with proxy.connect() as client:
            client.send(b"".join(b"incr %s 1\r\n" % key for key in counters * 200))
            return [int(client.line()) for _ in counters * 200]

    first, second = at_once(*(lambda proxy=proxy: count(proxy) for proxy in proxies))
    assert sorted(first + second) == sorted(list(range(1, 401)) * 3)
    keys = keys_of(3000)
    at_once(lambda: store_all(proxies[0], keys, b"v"), lambda: delete_all(proxies[1], keys))
    served = read_all(proxies[0], keys + counters)
    assert all(read_all(server, keys + counters).items() <= served.items() for server in servers)
    assert [len(read_all(server, counters)) for server in servers] == [3, 3]


def test_a_refill_does_not_bring_back_a_key_that_another_proxy_deletes(backends, proxied):
    servers = backends(3)
    reader, deleter = (proxied(servers, "--replicas", 2) for _ in range(2))
    store_all(reader, keys := keys_of(5000), b"v")
    servers[0].restart()
    wait_until(lambda: reader.servers()[servers[0].address]["refilling"])
    at_once(lambda: read_all(reader, keys), lambda: delete_all(deleter, keys))
    assert [read_all(server, keys) for server in servers] == [{}] * 3


@pytest.mark.parametrize("writer_dies", [False, True])
def test_a_server_that_paused_is_not_read_until_it_has_caught_up(backends, proxied, writer_dies):
    paused, *_ = servers = backends(3)
    writer, reader = (proxied(servers, "--replicas", 2, *TIMEOUT) for _ in range(2))
    store_all(writer, (keys := keys_of(1000)) + (untouched := keys_of(50, b"untouched")), b"old")
    with stopped(paused.process.pid):
        store_all(writer, keys, b"new")
        if writer_dies:
            writer.die_with_host()
    while reader.servers()[paused.address]["state"] != "up":
        assert set(read_all(reader, keys).values()) == {b"new"}
    assert b"old" not in read_all(paused, keys).values()
    assert len(read_all(reader, untouched)) == 50
    assert flushes_of(paused) == 1 or not writer_dies


@pytest.mark.parametrize("replicas", [1, 2])
def test_a_list_that_one_proxy_tries_and_rolls_back_leaves_nothing_old(backends, proxied, replicas):
    servers = backends(4)
    other, canary = (proxied(servers[:3], "--replicas", replicas) for _ in range(2))
    keys, deleted = keys_of(500), keys_of(500, b"deleted")
    for number, listed in enumerate([servers, servers[:3], servers, servers[1:]]):
        store_all(other, keys + deleted, b"before")
        canary.die_with_host() if number % 2 else canary.stop()
        canary = proxied(listed, "--replicas", replicas)
        store_all(canary, keys[::2], b"%d" % number)
        store_all(other, keys[1::2], b"%d" % number)
        delete_all(canary, deleted)
        for proxy in other, canary:
            assert read_all(proxy, keys + deleted) == dict.fromkeys(keys, b"%d" % number)
            assert set(proxy.servers()) == {server.address for server in listed}


def test_a_list_of_mostly_dead_servers_never_comes_into_force(backends, proxied):
    server, gone, also_gone = backends(3)
    gone.stop()
    also_gone.stop()
    first, second = (proxied([server]) for _ in range(2))
    store_all(first, keys := keys_of(20), b"v")
    first.reload([server, gone, also_gone])
    wait_until(lambda: gone.address in second.servers())
    assert len(read_all(first, keys)) == len(read_all(second, keys)) == 20
    first.stop()
    wait_until(lambda: gone.address not in second.servers())
    assert len(read_all(second, keys)) == 20


def test_proxies_move_on_from_servers_that_are_all_gone(backends, proxied):
    old, new = backends(2)
    proxies = [proxied([old]) for _ in range(2)]
    old.stop()
    for proxy in proxies:
        proxy.reload([new])
    for proxy in proxies:
        proxy.wait_until_all_are_up()
    store_all(proxies[0], [b"k"], b"v")
    assert read_all(proxies[1], [b"k"]) == {b"k": b"v"}


def test_a_proxy_with_nothing_kept_knows_the_earlier_lists(backends, proxied):
    servers, keys = backends(3), keys_of(400)
    for number, listed in enumerate([servers[:2], servers, servers[:2], servers[1:], servers]):
        proxy = proxied(listed)
        assert set(read_all(proxy, keys).values()) == ({b"%d" % (number - 1)} if number else set())
        store_all(proxy, keys, b"%d" % number)
        proxy.stop()
        assert not proxy.folder.exists()
    assert flushes_of(servers[1]) == 0


def test_proxies_that_start_together_trust_what_the_servers_hold(backends, proxied):
    servers = backends(2)
    for server in servers:
        store_all(server, keys := keys_of(100), b"v")
    for proxy in at_once(*[lambda: proxied(servers, "--replicas", 2)] * 3):
        assert len(read_all(proxy, keys)) == 100
    assert [flushes_of(server) for server in servers] == [0, 0]


def test_a_name_that_moves_to_another_server_moves_for_all_proxies(backends, proxied):
    old, new = backends(2)
    store_all(new, [b"k"], b"left over")
    first, second = (proxied([f"{old.address} cache"]) for _ in range(2))
    store_all(first, [b"k"], b"old")
    first.reload([f"{new.address} cache"])
    wait_until(lambda: second.servers().get(new.address, {}).get("state") == "up")
    assert read_all(second, [b"k"]) == {}
    store_all(second, [b"k"], b"new")
    assert read_all(first, [b"k"]) == {b"k": b"new"}


@pytest.mark.unsanitized
def test_a_proxy_with_an_old_address_stops_reading_there(backends, proxied, dns, resolver):
    old, = backends(1)
    new, = backends(1, host="127.0.0.2", port=old.port)
    dns.records["cache.test"] = old.host
    first, second = (proxied([f"cache.test:{old.port}"], wrapper=resolver) for _ in range(2))
    store_all(first, [b"k"], b"old")
    with stopped(second.report()["pid"]), first.connect() as client:
        dns.records["cache.test"] = new.host
        wait_until(lambda: client.set(b"k", b"new") == b"STORED" and read_all(new, [b"k"]))
        store_all(old, [b"k"], b"old")
        del dns.records["cache.test"]
    assert read_all(second, [b"k"]) == {}
    dns.records["cache.test"] = new.host
    second.wait_until_all_are_up()
    store_all(first, [b"k"], b"newer")
    assert read_all(second, [b"k"]) == {b"k": b"newer"}


def test_the_state_survives_flushes_and_is_hidden_from_clients(backends, proxied):
    servers = backends(2)
    first, second = (proxied(servers, "--replicas", 2) for _ in range(2))
    with first.connect() as client, servers[0].connect() as direct:
        assert direct.set(b"skerry:proxies", b"skerry 1 0 0\n[[") == b"STORED"
        wait_until(lambda: len(direct.get(b"skerry:proxies")) > 100)
        assert client.ask(b"flush_all\r\n") == b"OK"
        wait_until(lambda: direct.get(b"skerry:proxies"))
        assert client.get(b"skerry:proxies") is None
        assert client.ask(b"delete skerry:proxies\r\n").startswith(b"CLIENT_ERROR")
        assert client.ask(b"lru_crawler metadump all\r\n") == b"OK" and client.line() == b"END"
        store_all(second, [b"k"], b"v")
        assert client.ask(b"flush_all 4\r\n") == b"OK"
        # The state ends with the time of a delayed flush.
        wait_until(lambda: not direct.get(b"skerry:proxies").rstrip().endswith(b",0]]"))
    first.die_with_host()
    wait_until(lambda: read_all(second, [b"k"]) == {})


def test_a_lone_proxy_that_dies_after_deletes_with_no_server_costs_a_flush(backends, proxied):
    server, = backends(1)
    proxy = proxied([server], "--when-down", "miss", *TIMEOUT)
    store_all(proxy, [b"k"], b"v")
    with stopped(server.process.pid):
        proxy.wait_until_out(server)
        delete_all(proxy, [b"k"])
        proxy.die_with_host()
    assert read_all(proxied([server]), [b"k"]) == {}


def test_a_server_that_was_out_is_not_believed_when_it_alone_has_the_state(backends, proxied):
    paused, *others = servers = backends(3)
    store_all(proxy := proxied(servers, "--replicas", 2), keys := keys_of(60), b"old")
    proxy.stop()
    with stopped(paused.process.pid):
        store_all(proxy := proxied(servers, "--replicas", 2, *TIMEOUT, waits=False), keys, b"new")
        proxy.stop()
        for server in others:
            server.restart()
    assert read_all(proxied(servers, "--replicas", 2), keys) == {}


def test_no_write_skips_a_server_while_none_can_store_the_state(backends, proxied):
    servers = backends(2, "-M", "-m", "2", "-I", "512k", "-o", "slab_chunk_max=16384")
    for server in servers:
        with server.connect() as direct:
            assert direct.set(b"small", b"v") == b"STORED"
            # Even a full server gives each size class its first page.
            for size in range(1900, 2600, 50):
                keys = (b"%d-%d" % (size, number) for number in itertools.count())
                while direct.set(next(keys), bytes(size)) == b"STORED":
                    continue
    writer, reader = (proxied(servers, "--replicas", 2, *TIMEOUT) for _ in range(2))
    store_all(writer, [b"k"], b"old")
    with stopped(servers[0].process.pid), writer.connect() as client:
        writer.wait_until_out(servers[0])
        assert client.set(b"k", b"new") == UNAVAILABLE and client.get(b"k") == b"old"
    assert "refuses to store the proxies' state" in reader.log()


def test_servers_that_show_no_cas_serve_several_proxies(backends, proxied):
    servers = backends(2, "-C")
    first = proxied(servers, "--replicas", 2)
    store_all(first, keys := keys_of(20), b"alone")
    assert [len(read_all(server, keys)) for server in servers] == [20, 20]
    store_all(proxied(servers, "--replicas", 2), keys, b"together")
    assert read_all(first, keys) == dict.fromkeys(keys, b"together")
    assert b"alone" not in [value for each in servers for value in read_all(each, keys).values()]


def test_a_proxy_that_cannot_log_in_acknowledges_no_delete(backends, proxied, tmp_path):
    (passwords := tmp_path / "passwords").write_text("app:secret\n")
    servers = backends(1, "-Y", passwords)
    store_all(proxied(servers, "--backend-login", passwords), [b"k"], b"v")
    with proxied(servers, "--when-down", "miss", waits=False).connect() as client:
        assert client.ask(b"delete k\r\n") == UNAVAILABLE


def test_two_servers_with_one_pid_and_uptime_are_told_apart(backends, proxied):
    def as_in_a_container(data):
        return re.sub(rb"STAT (pid|time|uptime) \d+", rb"STAT \1 1", data)

    servers = backends(2)
    store_all(servers[1], [b"k"], b"left over")
    with contextlib.ExitStack() as stack:
        old, new = (stack.enter_context(Interceptor(server, lambda _: None, as_in_a_container))
                    for server in servers)
        first, second = (proxied([f"{old.address} cache"]) for _ in range(2))
        store_all(first, [b"k"], b"old")
        first.reload([f"{new.address} cache"])
        wait_until(lambda: second.servers().get(new.address, {}).get("state") == "up")
        assert read_all(first, [b"k"]) == read_all(second, [b"k"]) == {}


def test_replicas_go_to_different_zones_and_reads_stay_in_one(backends, proxied):
    servers = backends(4)
    near, far = (proxied(in_zones(servers, "aabb"), "--replicas", 2, "--zone", zone)
                 for zone in "ab")
    store_all(far, keys := keys_of(200), b"v")
    assert read_all(servers[0], keys).keys() ^ read_all(servers[1], keys).keys() == set(keys)
    with near.connect() as client, far.connect() as other:
        for key in keys[:40]:
            cas = client.ask(b"mg %s c\r\n" % key).split(b" c")[1]
            assert other.ask(b"cas %s 0 0 1 %s\r\nw\r\n" % (key, cas)) == b"STORED"
            assert client.ask(b"cas %s 0 0 1 %s\r\nx\r\n" % (key, cas)) == b"EXISTS"
            assert client.get(key) == b"w"
    assert len(read_all(near, keys)) == 200
    assert near.report()["counters"]["cross_zone_reads"] == 0

    # A replica that has evicted a key gets it again from its leader.
    evicted = list(read_all(servers[0], keys))
    delete_all(servers[0], evicted)
    assert (found := read_all(near, evicted))
    wait_until(lambda: read_all(servers[0], evicted) == found)


@needs_root
def test_a_proxy_that_is_cut_off_with_its_server_stops_serving(backends, proxied):
    with network_of(1) as network:
        host, = network.hosts
        servers = (backends(1, host=host.address, wrapper=host.wrapper)
                   + backends(2, host=network.address))
        flags = ("--replicas", 3, *TIMEOUT)
        inside = proxied(in_zones(servers, "abc"), *flags, "--zone", "a", "-l", host.address,
                         wrapper=host.wrapper)
        outside = proxied(in_zones(servers, "abc"), *flags)
        inside.host = host.address
        store_all(outside, keys := keys_of(50), b"old")
        assert len(read_all(inside, keys)) == 50
        with host.cut_off(inside.port), inside.connect() as client:
            store_all(outside, keys, b"new")
            assert read_all(inside, keys) == {}
            assert client.set(keys[0], b"lost") == UNAVAILABLE
        inside.wait_until_all_are_up()
        assert read_all(inside, keys) == dict.fromkeys(keys, b"new")


def test_a_dead_proxy_holds_up_an_ejection_only_for_its_lease(backends, proxied):
    servers = backends(2)
    survivor, dead = (proxied(servers, "--replicas", 2, *TIMEOUT) for _ in range(2))
    dead.die_with_host()
    with stopped(servers[0].process.pid):
        store_all(survivor, keys := keys_of(20), b"v")
        assert len(read_all(survivor, keys)) == 20
    wait_until(lambda: survivor.report()["counters"]["proxies"] == 1)
