"""TLS, logins and privileges."""

import contextlib
import os
import pwd
import signal
import socket
import ssl
import subprocess
from pathlib import Path

import pytest

from binary import Op, ask, packet, store_packet
from harness import Client, free_port, needs_root, status_of, store_command, wait_until

REFUSED = 0x20


def certificate_of(server, pki):
    with server.connect(tls=pki.client_context()) as client:
        return client.socket.getpeercert(binary_form=True)


def serves(server, context):
    with contextlib.suppress(OSError), server.connect(tls=context) as client:
        return client.set(b"k", b"v") == b"STORED"


def sasl_login(client, user, password):
    return ask(client, packet(Op.SASL_AUTH, b"PLAIN", b"\0%s\0%s" % (user, password))).status


@pytest.mark.threaded
def test_tls_carries_large_and_pipelined_traffic_to_a_slow_reader(start, pki):
    value = os.urandom(900_000)
    with start("-t", 2, *pki.flags()).connect(tls=pki.client_context()) as client:
        client.send(store_command(b"k", value) + b"get k\r\n" * 40 + b"mn\r\n" * 1000)
        assert client.line() == b"STORED"
        assert all(client.values() == [(b"k", value)] for _ in range(40))
        assert all(client.line() == b"MN" for _ in range(1000))


def test_plain_text_is_refused_unless_a_listener_is_exempt(start, pki):
    plain = free_port()
    server = start(*pki.flags(), "-l", f"127.0.0.1,notls:127.0.0.1:{plain}")
    assert not serves(server, None)
    with Client(plain) as client:
        assert client.get(b"k") is None
        assert client.stats()["ssl_handshake_errors"] == 1


@pytest.mark.parametrize("mode", [1, 2, 3])
def test_client_certificates(start, pki, mode):
    pki.issue_leaf("client")
    pki.issue("stranger")
    server = start(*pki.flags(f"ssl_verify_mode={mode}", f"ssl_ca_cert={pki.folder}/authority.pem"))
    assert serves(server, pki.client_context("client"))
    assert not serves(server, pki.client_context("stranger"))
    assert bool(serves(server, pki.client_context())) == (mode == 1)


def test_versions_and_ciphers_can_be_limited(start, pki):
    older = pki.client_context()
    older.maximum_version = ssl.TLSVersion.TLSv1_2
    assert not serves(start(*pki.flags("ssl_min_version=3")), older)
    with start(*pki.flags("ssl_ciphers=ECDHE-ECDSA-AES128-SHA256")).connect(tls=older) as client:
        assert client.socket.cipher()[0] == "ECDHE-ECDSA-AES128-SHA256"


@pytest.mark.parametrize("cached", [False, True])
def test_sessions_are_kept_only_when_asked(start, pki, cached):
    server = start(*pki.flags(*["ssl_session_cache"] * cached))
    context = pki.client_context()
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_TICKET
    with server.connect(tls=context) as first, context.wrap_socket(
            socket.create_connection(("127.0.0.1", server.port)), server_hostname="localhost",
            session=first.socket.session) as second:
        assert second.session_reused == cached


def test_a_key_in_der(start, pki):
    subprocess.run("openssl pkey -in server.key -outform DER -out key.der".split(), cwd=pki.folder)
    server = start(*pki.flags(f"ssl_key={pki.folder}/key.der", "ssl_keyformat=2"))
    assert serves(server, pki.client_context())


@pytest.mark.threaded
def test_certificates_are_reloaded_and_a_bad_one_changes_nothing(start, pki):
    server = start(*pki.flags())
    with server.connect(tls=pki.client_context()) as client:
        first = certificate_of(server, pki)
        pki.issue_leaf("server")
        assert client.ask(b"refresh_certs\r\n") == b"OK"
        second = certificate_of(server, pki)
        assert second != first

        (pki.folder / "server.key").write_text("rubbish")
        assert b"server.key" in client.ask(b"refresh_certs\r\n")
        assert certificate_of(server, pki) == second

        pki.issue_leaf("server")
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: certificate_of(server, pki) != second)
        assert client.set(b"k", b"v") == b"STORED"


def test_bad_tls_settings_are_named(refusal, pki):
    assert "is not that of" in refusal(*pki.flags(f"ssl_key={pki.folder}/authority.key"))
    assert "not hold PEM" in refusal(*pki.flags(f"ssl_chain_cert={pki.folder}/server.key"))
    assert "ssl_ciphers" in refusal(*pki.flags("ssl_ciphers=NONESUCH"))


def test_nothing_works_before_a_text_login(start, password_file):
    server = start("-Y", password_file, "-A")
    with server.connect() as client:
        for line in (b"get k", b"mg k", b"stats", b"version", b"flush_all", b"shutdown",
                     b"lru_crawler metadump all", packet(Op.FLUSH)):
            assert client.ask(line + b"\r\n") == b"CLIENT_ERROR unauthenticated"
        assert client.set(b"k", b"ann other") == b"CLIENT_ERROR authentication failure"
        assert client.set(b"k", b"ann") == b"CLIENT_ERROR bad authentication token format"
        assert client.set(b"k", b"ann " + b"x" * 20_000) == b"CLIENT_ERROR auth token too long"
        client.send(store_command(b"k", b"ann s3cret") + b"get k\r\n")
        assert (client.line(), client.values()) == (b"STORED", [])
        assert [client.stats()[name] for name in ("auth_cmds", "auth_errors")] == [2, 1]
        with server.connect() as other:
            assert other.ask(b"get k\r\n") == b"CLIENT_ERROR unauthenticated"


def test_nothing_works_before_a_sasl_login(start, sasl_environment):
    server = start("-S", env=sasl_environment)
    for request in (packet(Op.GET, b"k"), store_packet(Op.SETQ, b"k", b"v"), packet(Op.STAT),
                    packet(Op.FLUSH), packet(Op.VERSION)):
        with server.connect() as client:
            assert ask(client, request).status == REFUSED
            assert client.replies.read() == b""
    with server.connect() as client:
        assert client.ask(b"stats\r\n") == b""
    with server.connect() as client:
        assert ask(client, packet(Op.SASL_LIST)).value == b"PLAIN"
        assert ask(client, packet(Op.SASL_AUTH, b"CRAM-MD5", b"\0ann\0s3cret")).status == REFUSED
        assert sasl_login(client, b"ann", b"s3cre") == REFUSED
        assert sasl_login(client, b"ann", b"s3cret") == 0
        assert ask(client, packet(Op.GET, b"k")).value == b"Not found"
        assert sasl_login(client, b"ann", b"wrong") == REFUSED
        assert ask(client, packet(Op.GET, b"k")).status == REFUSED


def test_sighup_reloads_the_passwords_and_no_secret_ever_shows(start, password_file):
    server = start("-Y", password_file, "-vv")

    def logs_in(login):
        with server.connect() as client:
            return client.set(b"k", login) == b"STORED"

    password_file.write_text("s3cret\n")
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "not reloaded" in server.log())
    assert logs_in(b"ann s3cret")
    password_file.write_text("cy:s3cret\n")
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: logs_in(b"cy s3cret"))
    assert not logs_in(b"ann s3cret")
    with server.connect() as client:
        client.set(b"k", b"cy s3cret")
        shown = [server.log(), str(client.stats()), str(client.stats(b"settings"))]
    shown += [Path(f"/proc/{pid}/cmdline").read_text() for pid in server.peers().values()]
    assert "s3cret" not in "".join(shown)


def processes_of(server):
    return [status_of(pid) for pid in (server.process.pid, *server.peers().values())]


@needs_root
@pytest.mark.unsanitized
def test_every_process_gives_up_root_under_the_capabilities_of_debians_unit(start, pki):
    as_the_unit = ["setpriv", "--no-new-privs", "--bounding-set=-all,+setuid,+setgid,+sys_resource"]
    server = start(*pki.flags(), user="nobody", wrapper=as_the_unit)  # Only root can read the key.
    for status in processes_of(server):
        assert set(status["Uid"]) == {str(pwd.getpwnam("nobody").pw_uid)} and not status["Groups"]
        assert int(status["CapPrm"][0], 16) == int(status["CapAmb"][0], 16) == 0
    assert serves(server, pki.client_context())


@needs_root
@pytest.mark.unsanitized
def test_a_low_port_and_locked_memory_keep_only_what_they_need(start):
    port = next(port for port in range(900, 1024) if subprocess.run(
        ["grep", "-q", f":{port:04X} ", "/proc/net/tcp"]).returncode != 0)
    server = start("-k", "-m", 16, user="nobody", port=port)
    assert all(int(status["CapPrm"][0], 16) in (0, 1 << 14) for status in processes_of(server))
    rollup = Path(f"/proc/{server.peers()['cached']}/smaps_rollup").read_text()
    assert int(rollup.split("Locked:")[1].split()[0]) >= 16 << 10
    assert serves(server, None)


@needs_root
def test_root_is_warned_and_an_unknown_user_is_refused(start, refusal):
    assert "running as root" in start(user=None).log()
    assert "no user" in refusal("-u", "no-such-user")
