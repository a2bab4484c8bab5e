"""The proxy in front of healthy servers."""

import os
import re
import struct
import time

import pytest

from backends import Interceptor, keys_of, read_all, store_all
from binary import Op, packet, read_reply, store_packet
from harness import store_command, wait_until


def holders_of(key, servers):
    return [server for server in servers if server.state_of(key)]


def test_a_multiget_is_put_together_in_order(backends, proxied):
    servers = backends(3)
    proxy = proxied(servers, "-t", 2)
    keys = keys_of(3000)
    stored = {key: key * (1 + 900 * (i % 500 == 0)) for i, key in enumerate(keys) if i % 3}
    with proxy.connect() as client:
        assert {client.set(key, value) for key, value in stored.items()} == {b"STORED"}
        asked = keys + keys[::-7]
        client.send(b"get %s\r\n" % b" ".join(asked))
        assert client.values() == [(key, stored[key]) for key in asked if key in stored]
        assert client.stats()["backend_curr_items"] == len(stored)
    assert all(len(read_all(server, keys)) > 500 for server in servers)


@pytest.mark.parametrize("replicas", [2, 3])
def test_replicas_end_up_equal(backends, proxied, replicas):
    servers = backends(4)
    with proxied(servers, "--replicas", replicas).connect() as client:
        def expect(command, reply, value, flags=7, life=5000):
            assert client.ask(command).startswith(reply)
            states = list(filter(None, (server.state_of(b"k") for server in servers)))
            assert [state[:2] for state in states] == [(value, flags)] * replicas * bool(value)
            assert all(life - 200 < state[2] <= life + 1 for state in states), states

        def cas():
            return int(client.ask(b"mg k c\r\n").split(b" c")[1])

        expect(store_command(b"k", b"9", b"add", 7, 5000), b"STORED", b"9")
        expect(store_command(b"k", b"1", b"add"), b"NOT_STORED", b"9")
        expect(b"incr k 91\r\n", b"100", b"100")
        expect(store_command(b"k", b"0", b"append"), b"STORED", b"1000")
        expect(store_command(b"k", b"2", b"prepend"), b"STORED", b"21000")
        expect(b"decr k 1\r\n", b"20999", b"20999")
        expect(b"cas k 8 9000 1 %d\r\nx\r\n" % (cas() + 1), b"EXISTS", b"20999")
        expect(b"cas k 8 9000 1 %d\r\nx\r\n" % cas(), b"STORED", b"x", 8, 9000)
        expect(b"touch k 700\r\n", b"TOUCHED", b"x", 8, 700)
        expect(b"mg k T2000\r\n", b"HD", b"x", 8, 2000)
        far = 40 * 86400
        expect(store_command(b"k", b"y", b"replace", 9, int(time.time()) + far - 5), b"STORED",
               b"y", 9, far)
        expect(b"delete k\r\n", b"DELETED", None)
        expect(b"ma k N3000 J5\r\n", b"HD", b"5", 0, 3000)

        # Copies that a server has evicted, whichever it was.
        for server in holders_of(b"k", servers):
            assert client.set(b"k", b"1", flags=7, exptime=5000) == b"STORED"
            with server.connect() as direct:
                assert direct.ask(b"delete k\r\n") == b"DELETED"
            reply = client.ask(b"incr k 1\r\n")
            expect(b"mn\r\n", b"MN", None if reply == b"NOT_FOUND" else b"2")


def test_an_error_of_any_replica_is_passed_on_and_leaves_no_old_value(backends, proxied):
    servers = backends(1) + backends(1, "-I", "512k", "-o", "slab_chunk_max=16384")
    with proxied(servers, "--replicas", 2).connect() as client:
        for key in keys_of(12):
            assert client.set(key, b"old") == b"STORED"
            assert client.set(key, b"n" * 600_000) == b"SERVER_ERROR object too large for cache"
            assert holders_of(key, servers) == []
            assert client.set(key, b"old") == b"STORED"
            for verb in b"add", b"replace", b"append":
                assert b"too large" in client.set(key, b"n" * 600_000, verb=verb)
            assert [server.state_of(key)[0] for server in servers] == [b"old"] * 2


def test_keys_that_would_break_a_line_are_kept_apart(backends, proxied):
    keys = [b"a b", b"a", b"a\r\nflush_all", b"a\0b", b" " * 186, b" " * 187, b" " * 250,
            b" " * 249 + b"x"]
    servers = backends(2)
    with proxied(servers, "--replicas", 2).connect() as client:
        for server in servers:
            with server.connect() as direct:
                direct.send(store_packet(Op.SET, b"from\r\nbefore", b"old", 0, 0))
                assert read_reply(direct).status == 0
        client.send(packet(Op.GET, b"from\r\nbefore"))
        assert read_reply(client).value == b"old"
        for key in keys:
            client.send(store_packet(Op.SET, key, key, 0, 0))
            assert read_reply(client).status == 0
        for key in keys:
            client.send(packet(Op.GET, key))
            assert read_reply(client).value == key


def test_the_right_to_refresh_survives_other_reads_and_a_second_trip(backends, proxied):
    proxy = proxied(backends(2), "--replicas", 2)
    with proxy.connect() as client, proxy.connect() as binary:
        assert client.set(b"k", b"v" * 300_000) == b"STORED"
        assert client.ask(b"md k I\r\n") == b"HD"
        binary.send(packet(Op.TOUCH, b"k", b"", struct.pack(">I", 100)))
        assert read_reply(binary).status == 0
        assert client.ask(b"mg k v\r\n") == b"VA 300000 X W"
        assert len(client.line()) == 300_000
        assert client.ask(b"mg k\r\n") == b"HD Z X"


def test_flush_all_reaches_every_server_at_once_or_on_time(backends, proxied):
    servers = backends(3)
    proxy = proxied(servers, "--replicas", 2, "-t", 2)
    keys = keys_of(100)
    with proxy.connect() as client:
        store_all(proxy, keys, b"v")
        assert client.ask(b"flush_all\r\n") == b"OK"
        assert [read_all(server, keys) for server in servers] == [{}] * 3
        store_all(proxy, keys, b"v")
        assert client.ask(b"flush_all 1000\r\n") == b"OK"
        assert len(read_all(proxy, keys)) == 100
        assert client.ask(b"flush_all 1\r\n") == b"OK"
        wait_until(lambda: [read_all(server, keys) for server in servers] == [{}] * 3)


def test_a_refused_flush_is_an_error_and_ejects_nobody(backends, proxied):
    proxy = proxied(backends(1) + backends(1, "-F"))
    with proxy.connect() as client:
        assert client.ask(b"flush_all\r\n") == b"CLIENT_ERROR flush_all not allowed"
    store_all(proxy, keys_of(20), b"v")
    counters = proxy.report()["counters"]
    assert counters["ejections"] == counters["reconnections"] == 0


def test_a_near_cache_answers_by_itself_but_not_past_its_time(backends, proxied):
    server, = backends(1)
    lasting, brief = (proxied([server], "--near-cache", life) for life in (1000, 1))
    with server.connect() as direct, lasting.connect() as client, brief.connect() as other:
        assert direct.set(b"k", b"old", flags=3, exptime=500) == b"STORED"
        assert client.get(b"k") == other.get(b"k") == b"old"
        assert direct.set(b"k", b"new") == b"STORED"
        changed = time.monotonic()
        assert client.get(b"k") == b"old"
        assert re.fullmatch(rb"HD f3 t(500|[34]\d\d)", client.ask(b"mg k f t\r\n"))

        def has_caught_up():
            asked = time.monotonic()
            is_new = other.get(b"k") == b"new"
            assert is_new or asked < changed + 1
            return is_new

        wait_until(has_caught_up)
        assert direct.ask(b"delete k\r\n") == b"DELETED"
        assert client.set(b"k", b"own", verb=b"add") == b"STORED"
        assert client.get(b"k") == direct.get(b"k") == b"own"
        assert client.stats()["backend_limit_maxbytes"] == 256 << 20


def test_tls_on_both_sides(backends, proxied, pki):
    pki.issue_leaf("proxy")
    authority = pki.folder / "authority.pem"
    servers = backends(2, *pki.flags(f"ssl_ca_cert={authority}", "ssl_verify_mode=2"))
    flags = ("--replicas", 2, "--backend-tls", "--backend-ca-cert", authority, "--backend-cert",
             pki.folder / "proxy.pem", "--backend-key", pki.folder / "proxy.key")
    proxy = proxied([f"localhost:{server.port}" for server in servers], *flags, *pki.flags())
    value = os.urandom(900_000)
    with proxy.connect(tls=pki.client_context()) as client:
        assert client.set(b"k", value) == b"STORED" and client.get(b"k") == value
    for server in servers:
        with server.connect(tls=pki.client_context("proxy")) as direct:
            assert direct.get(b"k") == value

    misnamed = proxied(servers, *flags, waits=False)
    with misnamed.connect() as client:
        assert client.set(b"k", b"v") == b"SERVER_ERROR server unavailable"
    assert "mismatch" in misnamed.log()


def test_a_server_with_invalid_replies_is_ejected_and_none_of_them_is_served(backends, proxied):
    servers = backends(2)
    for server in servers:
        store_all(server, keys := keys_of(20), b"right")
    wrong = b"VALUE other 0 5 1\r\nwrong\r\nEND\r\n"
    with Interceptor(servers[1], lambda data: data.startswith(b"gets") and wrong) as relay:
        proxy = proxied([servers[0], relay], "--replicas", 2)
        assert read_all(proxy, keys) == dict.fromkeys(keys, b"right")
        assert "it answered 'VALUE other 0 5 1'" in proxy.log().replace('"', "'")


def test_servers_that_need_a_login(backends, proxied, tmp_path):
    (passwords := tmp_path / "passwords").write_text("app:open:sesame\n")
    (saved := tmp_path / "login").write_bytes(b"\xef\xbb\xbfapp:open:sesame\r\n")
    (wrong := tmp_path / "wrong").write_text("app:guess\n")
    servers = backends(2, "-Y", passwords)
    with proxied(servers, "--replicas", 2, "--backend-login", saved).connect() as client:
        assert client.set(b"k", b"v") == b"STORED" and client.get(b"k") == b"v"
        assert client.ask(b"lru_crawler metadump all\r\n") == b"OK"
        assert client.line().startswith(b"key=k ")
    for flags, words in [([], "Give --backend-login"),
                         (["--backend-login", wrong], "refused the login")]:
        proxy = proxied(servers, *flags, waits=False)
        wait_until(lambda: words in proxy.log())


@pytest.mark.unsanitized
def test_a_server_that_closes_idle_connections_causes_no_warning(backends, proxied):
    server, = backends(1, "-o", "idle_timeout=1")
    proxy = proxied([server], "-t", 2)
    store_all(proxy, keys := keys_of(20), b"v")
    with server.connect() as idle:
        assert idle.ask(b"mn\r\n") == b"MN" and idle.line() == b""
    time.sleep(1)
    assert len(read_all(proxy, keys)) == 20 and "warning" not in proxy.log()


@pytest.mark.parametrize("flags, words", [
    (["--replicas", 2], "--replicas needs --backends"),
    (["--near-cache", 1], "--near-cache needs --backends"),
    (["--backends", "127.0.0.1"], "takes HOST:PORT"),
    (["--backends", "127.0.0.1:99999"], "the port of"),
    (["--backends", "127.0.0.1:1:0"], "the weight of"),
    (["--backends", "127.0.0.1:1:2147483648"], "the weight of"),
    (["--backends", "::1:11211"], "IPv6 address in brackets"),
    (["--backends", "127.0.0.1:1 two words"], "takes HOST:PORT"),
    (["--backends", "/" + "s" * 108], "Choose a shorter one"),
    (["--backends", "127.0.0.1:1,127.0.0.1:1 other", "--replicas", 2], "are one server"),
    (["--backends", "127.0.0.1:1 a,127.0.0.1:2 a"], "two servers named"),
    (["--backends", "127.0.0.1:1", "--replicas", 2], "needs as many servers"),
    (["--backends", "127.0.0.1:1", "--hash-tag", "{"], "two characters"),
    (["--backends", "127.0.0.1:1", "--near-cache", 0.5], "at least one second"),
    (["--backends", "127.0.0.1:1", "--backend-ca-cert", os.devnull], "need --backend-tls"),
    (["--backends", ",".join(f"127.0.0.1:{i + 1}" for i in range(1025))], "the most is 1024"),
    (["--backends", "dns+cache:11211 name"], "takes no name"),
    (["--backends", "dnssrv+cache:11211"], "dnssrv+NAME"),
    (["--backends", "127.0.0.1:1 a zone=x,127.0.0.1:1 b zone=y"], "in two zones"),
    (["--backends", "127.0.0.1:1 " + "n" * 65536], "under 64 KiB in all"),
])
def test_wrong_settings_are_refused_by_name(refusal, flags, words):
    assert words in refusal(*flags)
