"""Lists of servers in which a name is not simply one reachable server."""

import gzip
import os
import signal
from pathlib import Path

import pytest

from backends import UnixBackend, keys_of, read_all, store_all
from harness import stopped, wait_until


@pytest.fixture
def hosts(resolver, tmp_path):
    """A file that stands for /etc/hosts, and the wrapper under which it does."""
    return tmp_path / "hosts", resolver


@pytest.mark.parametrize("hash", ["rendezvous", "ketama"])
def test_the_names_of_one_address_are_one_copy(backends, proxied, hash):
    first, second, light = backends(3)
    proxy = proxied([f"{first.address}:1000 a", f"localhost:{first.port}:1000 b",
                     f"{first.address}:1000 c", f"{second.address}:1000", f"{light.address}:1"],
                    "--replicas", 3, "--hash", hash)
    store_all(proxy, keys := keys_of(200), b"v")
    assert [len(read_all(server, keys)) for server in (first, second, light)] == [200] * 3
    assert proxy.servers()[first.address]["weight"] == 3000
    with proxy.connect() as client:
        assert client.stats()["backend_curr_items"] == 600
    first.stop()
    second.stop()
    assert len(read_all(proxy, keys)) == 200


def test_a_name_that_is_added_to_a_server_brings_back_nothing_old(backends, proxied):
    first, second = backends(2)
    lists = [[f"{first.address} a", f"{second.address} b", *more]
             for more in ([f"{first.address} c"], [], [f"{second.address} c"])]
    proxy = proxied(lists[0])
    for number, entries in enumerate(lists[1:] + lists):
        store_all(proxy, keys := keys_of(200), b"%d" % number)
        proxy.reload(entries)
        assert set(read_all(proxy, keys).values()) == {b"%d" % number}


def test_a_server_on_a_unix_socket_returns_with_nothing_old(backends, proxied, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    other, = backends(1)
    # The path is longer than the record has room for, and would break JSON.
    with UnixBackend(folder / '"'.ljust(100 - len(str(folder)), "s")) as hung:
        proxy = proxied([hung, other], "--replicas", 2, "--backend-timeout", 2)
        store_all(proxy, (keys := keys_of(100)) + [b"untouched"], b"first")
        with stopped(hung.process.pid):
            store_all(proxy, keys, b"second")
            store_all(proxy, keys, b"third")
            os.kill(proxy.report()["pid"], signal.SIGKILL)
        assert set(read_all(proxy, keys).values()) == {b"third"}
        proxy.wait_until_all_are_up()
        assert set(read_all(hung, keys).values()) <= {b"third"}
        assert read_all(hung, [b"untouched"])


@pytest.mark.threaded
@pytest.mark.parametrize("restarts", [False, True])
def test_a_host_that_cannot_be_found_is_down_until_it_can(backends, proxied, hosts, name, restarts):
    late, other = backends(2)
    path, wrapper = hosts
    store_all(late, (keys := keys_of(50)) + [b"untouched"], b"old")
    arguments = [f"late.test:{late.port}", other], "--replicas", 2, "--name", name
    proxy = proxied(*arguments, wrapper=wrapper, waits=False)
    store_all(proxy, keys, b"new")
    assert "cannot find the address" in proxy.log()
    if restarts:
        proxy.stop()
    path.write_text("127.0.0.1 late.test\n")
    if restarts:
        proxy = proxied(*arguments, wrapper=wrapper)
    proxy.wait_until_all_are_up()
    assert list(read_all(late, keys + [b"untouched"])) == [b"untouched"]
    assert read_all(proxy, keys) == dict.fromkeys(keys, b"new")


def test_a_host_that_turns_out_to_be_another_name_is_no_second_copy(backends, proxied, hosts):
    server, other = backends(2)
    path, wrapper = hosts
    entries = [f"late.test:{server.port}", server, other]
    proxy = proxied(entries, "--replicas", 2, wrapper=wrapper, waits=False)
    store_all(proxy, keys := keys_of(100), b"old")
    proxy.process.send_signal(signal.SIGHUP)  # A reload needs every host.
    wait_until(lambda: "stays with the settings" in proxy.log())
    path.write_text("127.0.0.1 late.test\n")
    wait_until(lambda: "the address of another server" in proxy.log())
    proxy.reload(entries)
    proxy.wait_until_all_are_up()
    store_all(proxy, keys, b"new")
    assert read_all(server, keys) == read_all(other, keys) == dict.fromkeys(keys, b"new")


def test_a_proxy_restarts_though_the_name_of_a_server_is_gone(backends, proxied, hosts):
    server, = backends(1)
    path, wrapper = hosts
    path.write_text("127.0.0.1 cache.test\n")
    proxy = proxied([f"cache.test:{server.port}"], wrapper=wrapper)
    store_all(proxy, [b"k"], b"v")
    path.write_text("")
    os.kill(proxy.report()["pid"], signal.SIGKILL)
    assert read_all(proxy, [b"k"]) == {b"k": b"v"}
    assert "cannot find the address" in proxy.log()


def test_a_name_is_looked_up_again_when_its_server_fails(backends, proxied, dns, resolver):
    old, = backends(1)
    new, = backends(1, host="127.0.0.2", port=old.port)
    store_all(new, [b"k"], b"left over")
    dns.records["cache.test"] = old.host
    proxy = proxied([f"cache.test:{old.port}"], wrapper=resolver)
    store_all(proxy, [b"k"], b"v")
    dns.records["cache.test"] = new.host
    old.stop()
    with proxy.connect() as client:
        wait_until(lambda: client.set(b"other", b"v") == b"STORED")
    assert read_all(proxy, [b"k", b"other"]) == read_all(new, [b"k", b"other"]) == {b"other": b"v"}


@pytest.mark.parametrize("kind", ["dns", "dnssrv"])
def test_the_list_follows_the_records_of_a_name(backends, proxied, dns, resolver, kind):
    servers = backends(1)
    servers += [backends(1, host=f"127.0.0.{i}", port=servers[0].port)[0] for i in (2, 3)]
    dns.records.update({f"pod{i}.test": server.host for i, server in enumerate(servers)})
    entry = f"dns+cache.test:{servers[0].port}" if kind == "dns" else "dnssrv+cache.test"
    proxy = proxied([entry], "--replicas", 2, wrapper=resolver, waits=False)
    with proxy.connect() as client:
        assert client.get(b"k") is None and client.set(b"k", b"v").startswith(b"SERVER_ERROR")
    keys, before = keys_of(200), set()
    for listed in [0], [0, 1, 2], [1, 2]:
        dns.records["cache.test"] = [servers[i].host if kind == "dns" else
                                     (f"pod{i}.test", servers[i].port) for i in listed]
        wait_until(lambda: [row["state"] for row in proxy.servers().values()]
                   == ["up"] * len(listed))
        assert set(read_all(proxy, keys).values()) == before
        store_all(proxy, keys, value := b"%d" % len(listed))
        assert sum(list(read_all(servers[i], keys).values()).count(value)
                   for i in listed) == 200 * min(2, len(listed))
        before = {value}
    del dns.records["cache.test"]
    asked = dns.asked.count("cache.test")
    wait_until(lambda: dns.asked.count("cache.test") > asked + 1)
    assert len(read_all(proxy, keys)) == 200


@pytest.mark.unsanitized
def test_hundreds_of_servers_are_within_the_usual_limit_on_open_files(backends, proxied):
    addresses = [f"127.0.{1 + i // 100}.{1 + i % 100}" for i in range(260)]
    server, = backends(1, "-c", "4096", "-l", ",".join(addresses))
    proxy = proxied([f"{address}:{server.port}" for address in addresses], "-t", 4,
                    wrapper=["prlimit", "--nofile=1024:"])
    store_all(proxy, keys := keys_of(2000), b"v")
    assert len(read_all(proxy, keys)) == 2000 and len(proxy.servers()) == 260


def test_a_record_of_version_1_is_converted_with_all_that_it_holds(backends, proxied, name):
    """Skerry 0.1.0 left this one. With `--record-size 64k`, it had the list of "one" alone while
    the keys "early-N" were written. Then it had "one" and "two" with two replicas, and "two" was
    down while the keys "missed-N" were written."""
    one, two, new = backends(3)
    record = gzip.decompress((Path(__file__).parent / "data" / "proxy-record-1.gz").read_bytes())
    assert record.count(b"127.0.0.1:10001") == record.count(b"127.0.0.1:10002") == 1
    (folder := Path("/dev/shm") / f"skerry-{name}").mkdir(0o700)
    (folder / "proxy.record").touch(0o600)
    (folder / "proxy.record").write_bytes(
        record.replace(b"127.0.0.1:10001", one.address.encode())
        .replace(b"127.0.0.1:10002", two.address.encode()))
    early, missed, untouched = keys_of(20, b"early"), keys_of(20, b"missed"), [b"untouched"]
    for server in one, two, new:
        store_all(server, early + missed + untouched, b"v")

    entries = [f"{one.address} one", f"{two.address} two"]
    proxy = proxied(entries, "--replicas", 2, "--name", name, "--record-size", "64k")
    assert list(read_all(two, early + missed + untouched)) == early + untouched
    assert len(read_all(one, early + missed + untouched)) == 41
    proxy.reload([f"{one.address} one", f"{new.address} new"])
    proxy.wait_until_all_are_up()
    assert len(read_all(proxy, early + missed + untouched)) == 41
