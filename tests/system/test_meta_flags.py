"""The newer meta flags (E, md x, mg C, and N and s on ms) in each mode."""

import tarfile
from pathlib import Path

import pytest

from conversations import META_FLAGS, converse
from harness import store_command

LARGEST = (1 << 64) - 1


@pytest.fixture(params=["store", "ring", "proxy", "replicas", "lua"])
def server(request, start, new_ring, current_backends, proxied, tmp_path):
    return {"store": lambda: start("--backing", tmp_path / "store", "--backing-sync", "none"),
            "ring": lambda: new_ring().grow(3)[0],
            "proxy": lambda: proxied(current_backends(2)),
            "replicas": lambda: proxied(current_backends(2), "--replicas", 2),
            "lua": lambda: start("--lua")}[request.param]()


def test_the_newer_meta_flags_work_as_in_memcached(server, reference):
    for topic, sent in META_FLAGS.items():
        expected = reference.answer(f"text/{topic}", lambda memcached: converse(memcached, [sent]))
        assert converse(server, [sent]) == expected, topic


def test_a_chosen_cas_does_not_move_those_that_the_server_issues(server):
    with server.connect() as client:
        before = int(client.ask(b"ms k 1 c\r\nv\r\n")[4:])
        assert client.ask(b"ms k 1 c E%d\r\nv\r\n" % LARGEST) == b"HD c%d" % LARGEST
        assert before < int(client.ask(b"ms k 1 c\r\nv\r\n")[4:]) < before + 1000


def test_a_store_keeps_a_chosen_cas_across_a_restart_and_a_flush(start, name, tmp_path):
    flags = "--backing", tmp_path, "--name", name
    server = start(*flags)
    with server.connect() as client:
        assert client.ask(b"ms flushed 1 E%d\r\nv\r\n" % LARGEST) == b"HD"
        assert client.ask(b"flush_all\r\n") == b"OK"
        assert client.ask(b"ms kept 1 E1\r\nv\r\n") == b"HD"
    server.stop()
    with start(*flags).connect() as client:
        assert client.ask(b"mg flushed c\r\n") == b"EN"
        assert client.ask(b"mg kept c s\r\n") == b"HD c1 s1"


def test_a_store_of_version_1_opens_whole(start, tmp_path):
    """The first release wrote it: `set gone`, `flush_all`, and then the two other items."""
    with tarfile.open(Path(__file__).parent / "data" / "store-version-1.tar.gz") as archive:
        archive.extractall(tmp_path)
    with start("--backing", tmp_path / "store").connect() as client:
        assert client.get(b"gone") is None and client.get(b"plain") == b"value"
        assert client.ask(b"mg flagged f c\r\n") == b"HD f7 c1798721035121368505"
        assert client.ask(b"ms flagged 1 MA C1798721035121368505 E5\r\n!\r\n") == b"HD"
        assert client.get(b"flagged") == b"v" * 5000 + b"!"


def test_a_chosen_cas_outlives_a_node_of_a_ring(new_ring):
    first, second = new_ring(lease=1).grow(2)
    with first.connect() as client:
        assert {client.ask(b"ms k%d 1 E%d\r\nv\r\n" % (i, i)) for i in range(1, 30)} == {b"HD"}
    first.stop()
    with second.connect() as client:
        assert all(client.ask(b"mg k%d c\r\n" % i) == b"HD c%d" % i for i in range(1, 30))


def test_a_chosen_cas_outlives_a_server_of_the_proxy(current_backends, proxied):
    servers = current_backends(2)
    proxy = proxied(servers, "--replicas", 2)
    with proxy.connect() as client:
        for i in range(1, 30):
            assert client.ask(b"ms set%d 1 E%d\r\nv\r\n" % (i, i)) == b"HD"
            assert client.ask(b"ma counter%d N0 E%d\r\n" % (i, i)) == b"HD"
        servers[0].stop()
        proxy.wait_until_out(servers[0])
        for i in range(1, 30):
            assert client.ask(b"mg set%d c\r\n" % i) == b"HD c%d" % i
            assert client.ask(b"mg counter%d c\r\n" % i) == b"HD c%d" % i


@pytest.mark.parametrize("replicas", [1, 2])
def test_the_proxy_names_a_server_that_is_too_old_for_a_flag(backends, proxied, replicas):
    with proxied(backends(2), "--replicas", replicas).connect() as client:
        assert client.ask(store_command(b"k", b"1")) == b"STORED"
        for command, flag, release in ((b"ms k 1 E5\r\nv", b"E", 27), (b"ma k E5", b"E", 27),
                                       (b"mg n N0 E5", b"E", 27), (b"md k x q", b"x", 27),
                                       (b"ms n 1 MA N0\r\nv", b"N", 20),
                                       (b"ms k 1 MP s\r\nv", b"s", 20)):
            assert client.ask(command + b"\r\n") == (
                b"SERVER_ERROR the flag %s needs memcached 1.6.%d or later, and this key's server "
                b"is too old: memcached 1.6.18" % (flag, release))
        assert (client.get(b"k"), client.get(b"n")) == (b"1", None)
        # These two need nothing of the server.
        size, cas = client.ask(b"ms k 2 s c\r\nab\r\n").split()[1:]
        assert size == b"s2" and client.ask(b"mg k v C%s\r\n" % cas[1:]) == b"HD"
