"""A finished reply leaves at once, and later commands start, whatever else is still under way."""

import pytest

from backends import keys_of, read_all, store_all
from binary import Op, packet, read_reply
from harness import stopped, store_command, wait_until


@pytest.fixture
def proxy_and_servers(backends, proxied):
    """Returns a proxy, and its three servers. Each has a `key` whose value is "v"."""
    def start(*flags):
        servers = backends(3)
        proxy = proxied(servers, "-t", 1, *flags)
        store_all(proxy, keys_of(200), b"v")
        for server in servers:
            server.key = next(iter(read_all(server, keys_of(200))))
        return proxy, servers
    return start


DIALECTS = {
    "text": (lambda key: b"get %s\r\n" % key, lambda client: client.values()[0][1]),
    "meta": (lambda key: b"mg %s v\r\n" % key, lambda client: client.line() and client.line()),
    "binary": (lambda key: packet(Op.GET, key), lambda client: read_reply(client).value),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_reply_does_not_wait_for_a_later_command(proxy_and_servers, dialect):
    get, read_value = DIALECTS[dialect]
    proxy, (healthy, hung, _) = proxy_and_servers()
    with proxy.connect() as client:
        with stopped(hung.process.pid):
            client.send(get(healthy.key) + get(hung.key))
            assert read_value(client) == b"v"
        assert read_value(client) == b"v"


def test_each_reply_makes_room_for_another_command(proxy_and_servers):
    proxy, (healthy, slow, hung) = proxy_and_servers("-R", 2)
    with proxy.connect() as client:
        with stopped(hung.process.pid):
            with stopped(slow.process.pid):
                client.send(b"get %s\r\nget %s\r\n" % (slow.key, hung.key) +
                            store_command(healthy.key, b"new"))
            wait_until(lambda: healthy.state_of(healthy.key)[0] == b"new")
            assert client.values() == [(slow.key, b"v")]
        assert client.values() == [(hung.key, b"v")]
        assert client.line() == b"STORED"


def test_a_reply_does_not_wait_for_a_later_command_to_another_node(new_ring):
    ring = new_ring()
    ring.grow(3)
    members = ring.members()
    entry, _, hung = members.values()
    _, healthy_key, hung_key = (ring.keys_of(name)[0] for name in members)
    store_all(entry, [healthy_key, hung_key], b"v")
    with entry.connect() as client:
        with hung.paused("cached"):
            client.send(b"get %s\r\nget %s\r\n" % (healthy_key, hung_key))
            assert client.values() == [(healthy_key, b"v")]
        assert client.values() == [(hung_key, b"v")]
