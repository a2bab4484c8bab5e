"""Requests that wait for a server that hangs hold up no others. perf/ measures by how much."""

import contextlib
import select

import pytest

from backends import keys_of, read_all, store_all
from harness import stopped, store_command, wait_until

KEYS = keys_of(600)
VALUE = b"v" * 1000
WAITERS = 200


def check_bystander(server, hung_pid, hung_keys, other_keys):
    """No timeout ends the waiters' requests, so the bystander is served beside them or never."""
    def held():
        ports = server.programs.report(server.name).values()
        return sum(port["requests"]["held"] for port in ports)

    with contextlib.ExitStack() as stack:
        waiters = [stack.enter_context(server.connect()) for _ in range(WAITERS + 2)]
        bystander = stack.enter_context(server.connect())
        multiget = b"get %s\r\n" % b" ".join(hung_keys)
        with stopped(hung_pid):
            for waiter in waiters[WAITERS:]:
                waiter.send(store_command(hung_keys[0], b"w" * 900_000, verb=b"add"))
            for waiter in waiters[:WAITERS]:
                waiter.send(multiget)
            wait_until(lambda: held() > 1024)
            for _ in range(3):
                bystander.send(b"get %s\r\n" % b" ".join(other_keys))
                assert bystander.values() == [(key, VALUE) for key in other_keys]
            assert bystander.set(other_keys[0], b"b" * 900_000) == b"STORED"
            assert select.select([waiter.socket for waiter in waiters], [], [], 0)[0] == []
        for waiter in waiters[:WAITERS]:
            assert waiter.values() == [(key, VALUE) for key in hung_keys]
        assert [waiter.line() for waiter in waiters[WAITERS:]] == [b"NOT_STORED"] * 2


def test_through_the_proxy(backends, proxied):
    hung, other = backends(2)
    proxy = proxied([hung, other], "-t", 1)
    store_all(proxy, KEYS, VALUE)
    check_bystander(proxy, hung.process.pid, list(read_all(hung, KEYS)),
                    list(read_all(other, KEYS)))


@pytest.mark.parametrize("hung_with", ["gets", "sets"])
def test_large_values_are_read_beside_large_ones_that_wait(backends, proxied, hung_with):
    hung, other = backends(2)
    proxy = proxied([hung, other], "-t", 1)
    value = b"v" * 100_000
    store_all(proxy, KEYS[:60], value)
    hung_keys, other_keys = (list(read_all(each, KEYS[:60])) for each in (hung, other))
    command = {"gets": b"get %s\r\n" % b" ".join(hung_keys),
               "sets": store_command(hung_keys[0], b"w" * 500_000)}[hung_with]
    with contextlib.ExitStack() as stack:
        bystander, *waiters = (stack.enter_context(proxy.connect()) for _ in range(101))
        for client in bystander, *waiters:  # From now on, each is offered room for such a value.
            assert [client.get(other_keys[0]) for _ in range(3)] == [value] * 3
        with stopped(hung.process.pid):
            for waiter in waiters:
                waiter.socket.setblocking(False)
                waiter.socket.send(command)
            wait_until(lambda: proxy.programs.report(proxy.name)["proxy"]["requests"]["held"] > 8)
            bystander.send(b"get %s\r\n" % b" ".join(other_keys))
            assert bystander.values() == [(key, value) for key in other_keys]
            assert hung_with == "sets" or bystander.set(other_keys[0], value * 9) == b"STORED"
            assert select.select([waiter.socket for waiter in waiters], [], [], 0)[0] == []


@pytest.mark.parametrize("count, size", [(900, 16_000), (12, 700_000)])
def test_values_are_stored_beside_ones_that_wait(backends, proxied, count, size):
    hung, other = backends(2)
    proxy = proxied([hung, other], "-t", 1, "-m", 1024)
    store_all(proxy, KEYS[:60], VALUE)
    hung_key, other_key = (next(iter(read_all(each, KEYS[:60]))) for each in (hung, other))
    with contextlib.ExitStack() as stack:
        bystander, *waiters = (stack.enter_context(proxy.connect()) for _ in range(count + 1))
        with stopped(hung.process.pid):
            for waiter in waiters:
                waiter.send(store_command(hung_key, b"w" * size))
            wait_until(
                lambda: proxy.programs.report(proxy.name)["proxy"]["requests"]["held"] == count)
            for value in b"b", b"b" * 16_000, b"b" * 900_000:
                assert bystander.set(other_key, value) == b"STORED"
                assert bystander.get(other_key) == value
        assert [waiter.line() for waiter in waiters] == [b"STORED"] * count
        assert bystander.get(hung_key) == b"w" * size


def test_through_a_ring(new_ring):
    ring = new_ring()
    first = ring.grow(3)[0]
    store_all(first, KEYS, VALUE)
    members = ring.members()
    own = next(name for name, node in members.items() if node is first)
    holders = ring.holders()
    hung = next(name for name in members if name != own)
    check_bystander(first, members[hung].peers()["cached"],
                    [key for key in KEYS if holders(key)[0] == hung and own not in holders(key)],
                    [key for key in KEYS if hung not in holders(key)])
