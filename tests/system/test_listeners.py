"""The grammar of -l, and what each listener then asks of its clients."""

import contextlib
import socket
import ssl

import pytest

from binary import Op, packet
from harness import Client, free_port, is_running, namespace, wait_until


def speaks_text(client):
    with contextlib.suppress(ConnectionError):
        return client.ask(b"mn\r\n") == b"MN"
    return False


def speaks_binary(client):
    client.send(packet(Op.NOOP) + b"\r\n")
    return client.replies.read(1) == b"\x81"


def serves(port, context):
    with contextlib.suppress(OSError), Client(port, tls=context) as client:
        return client.set(b"k", b"v") == b"STORED"
    return False


@pytest.mark.parametrize("flags", [[], ["-B", "ascii"], ["-B", "binary"]])
def test_each_listener_keeps_its_dialect_across_a_hand_over(start, programs, flags):
    text, binary, both = ports = [free_port() for _ in range(3)]
    server = start(*flags, "-l", f"proto[ascii]:127.0.0.1:{text},proto[binary]:127.0.0.1:{binary}",
                   "-l", f"proto[negotiating]:127.0.0.1:{both},127.0.0.1")
    expected = {text: [True, False], binary: [False, True], both: [True, True],
                server.port: ["binary" not in flags, "ascii" not in flags]}

    def connect_to_all():
        return {port: (stack.enter_context(Client(port)), stack.enter_context(Client(port)))
                for port in (*ports, server.port)}

    def dialects_of(clients):
        return {port: [speaks_text(one), speaks_binary(other)]
                for port, (one, other) in clients.items()}

    with contextlib.ExitStack() as stack:
        silent = connect_to_all()
        # A listener accepts in order, so the silent clients are the old frontend's after this.
        assert dialects_of(connect_to_all()) == expected
        old = server.peers()["frontend"]
        programs.xseg("restart", server.name, "frontend")
        wait_until(lambda: not is_running(old))
        assert dialects_of(silent) == dialects_of(connect_to_all()) == expected


def test_a_frontend_that_is_started_by_hand_takes_the_same_prefixes(start, join):
    port = free_port()
    join(start().name, "frontend", "second", "--next", "cached",
         "-l", f"proto[binary]:127.0.0.1:{port}")
    with Client(port) as one, Client(port) as other:
        assert not speaks_text(one) and speaks_binary(other)


def test_tags_semicolons_and_names_that_are_cut_short(start):
    ports = [free_port() for _ in range(3)]
    server = start("-l", "tag[a]:127.0.0.1: {};proto[a]_tag_b_:localhost:{};;"
                         "proto[http]:127.0.0.1:{},".format(*ports))
    for port, takes_binary in zip(ports, (True, False, True)):
        with Client(port) as one, Client(port) as other:
            assert speaks_text(one) and speaks_binary(other) == takes_binary
    assert 'ignoring the protocol "http"' in server.log()


@pytest.mark.parametrize("places, shown", [
    ("*", ["0.0.0.0:{0}"]), ("*:5000", ["0.0.0.0:5000"]), ("0,127.0.0.1", ["0.0.0.0:{0}"]),
    ("proto[ascii]:*:5000;127.0.0.1", ["0.0.0.0:5000", "127.0.0.1:{0}"])])
def test_every_interface(start, places, shown):
    server = start("-l", places, wrapper=namespace(
        "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"))
    addresses = [word.rstrip(",") for word in server.start_line.split() if word.count(".") == 3]
    assert addresses[:-1] == [each.format(server.port) for each in shown]


@pytest.mark.parametrize("place, words", [
    ("proto[proxy]:127.0.0.1", "--backends"), ("proto[ascii:127.0.0.1", "not complete"),
    ("mtls:127.0.0.1", "Add -Z"), ("btls:127.0.0.1", "Add -Z"),
    ("proto[ascii]:127.0.0.1,127.0.0.1", "with different prefixes")])
def test_a_listener_that_cannot_be_had_is_refused(refusal, place, words):
    assert words in refusal("-l", place)


@pytest.mark.parametrize("mode", [0, 2])
def test_btls_and_mtls_override_the_verify_mode(start, pki, mode):
    pki.issue_leaf("client")
    pki.issue("stranger")
    basic, mutual = free_port(), free_port()
    server = start(*pki.flags(f"ssl_verify_mode={mode}", f"ssl_ca_cert={pki.folder}/authority.pem"),
                   "-l", f"127.0.0.1,btls:127.0.0.1:{basic},mtls:proto[ascii]:127.0.0.1:{mutual}")
    ports = server.port, basic, mutual
    for _ in "before", "after a reload":
        assert [serves(port, pki.client_context()) for port in ports] == [mode == 0, True, False]
        assert all(serves(port, pki.client_context("client")) for port in ports)
        assert not serves(mutual, pki.client_context("stranger")) and not serves(basic, None)
        with Client(basic, tls=pki.client_context()) as client:
            assert client.ask(b"refresh_certs\r\n") == b"OK"
    assert "only some listeners require a client certificate" in server.log()


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_session_with_no_certificate_is_not_resumed_where_one_is_required(start, pki, version):
    basic, mutual = free_port(), free_port()
    start(*pki.flags("ssl_session_cache", f"ssl_ca_cert={pki.folder}/authority.pem"),
          "-l", f"btls:127.0.0.1:{basic},mtls:127.0.0.1:{mutual}")
    context = pki.client_context()
    context.maximum_version = version

    def resumes(port, session):
        with contextlib.suppress(OSError), context.wrap_socket(
                socket.create_connection(("127.0.0.1", port)), server_hostname="localhost",
                session=session) as again:
            again.sendall(b"mn\r\n")
            return again.recv(4) == b"MN\r\n" and again.session_reused

    with Client(basic, tls=context) as client:
        assert speaks_text(client)
        assert not resumes(mutual, client.socket.session)
        assert resumes(basic, client.socket.session)


def test_with_no_authority_no_certificate_is_accepted(start, pki):
    pki.issue_leaf("client")
    server = start(*pki.flags("ssl_verify_mode=1"))
    assert serves(server.port, pki.client_context())
    assert not serves(server.port, pki.client_context("client"))
    assert "Add -o ssl_ca_cert" in server.log()
