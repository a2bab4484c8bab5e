"""What a password is, and that no listener gives keys or values to a client that has no login."""

import concurrent.futures
import contextlib
import os
import re
import shlex
import signal
import stat
import tempfile
from pathlib import Path

import pytest

from binary import Op, ask, packet
from harness import Client, free_port, is_running, needs_root, wait_until
from rings import Ring
from monitor_client import Monitor

UNAUTHENTICATED = b"CLIENT_ERROR unauthenticated"
WAYS = ["-Y", "-S", "verify_mode", "mtls"]


class Login:
    """The flags that make clients log in in one way, and a client that does."""

    def __init__(self, way, password_file, pki):
        self.way, self.pki = way, pki
        authority = f"ssl_ca_cert={pki.folder}/authority.pem"
        self.flags = {"-Y": ["-Y", password_file], "-S": ["-S"],
                      "verify_mode": pki.flags(authority, "ssl_verify_mode=2"),
                      "mtls": [*pki.flags(authority), "-l", "mtls:127.0.0.1"]}[way]
        self.options = {"env": {**os.environ, "MEMCACHED_SASL_PWDB": str(password_file)}}

    def read(self, server, key):
        context = None if self.way in ("-Y", "-S") else self.pki.client_context("server")
        with Client(server.port, tls=context) as client:
            if self.way == "-S":
                assert sasl_accepts(client, b"ann", b"s3cret")
                return ask(client, packet(Op.GET, key))
            assert self.way != "-Y" or text_accepts(client, b"ann", b"s3cret")
            return client.get(key)


@pytest.fixture
def login(request, password_file, pki):
    return Login(getattr(request, "param", "-Y"), password_file, pki)


def sasl_accepts(client, user, password):
    return ask(client, packet(Op.SASL_AUTH, b"PLAIN", b"\0%s\0%s" % (user, password))).status == 0


def text_accepts(client, user, password):
    return client.set(b"login", user + b" " + password) == b"STORED"


@pytest.mark.parametrize("flag", ["-Y", "-S"])
@pytest.mark.parametrize("text", [
    b"ann:first:second\nbob:two words\n", b"ann:first:second\nbob:two words",
    b"\xef\xbb\xbfann:first:second\r\n\r\nbob:two words\r\n"], ids=["plain", "cut", "windows"])
def test_a_password_is_the_whole_rest_of_its_line(start, password_file, login, flag, text):
    password_file.write_bytes(text)
    server = start(*(login.flags if flag == "-Y" else [flag]), **login.options)

    def accepts(user, password):
        with server.connect() as client:
            return (text_accepts if flag == "-Y" else sasl_accepts)(client, user, password)

    assert accepts(b"ann", b"first:second") and accepts(b"bob", b"two words")
    for user, password in ((b"ann", b"first"), (b"ann", b"first:"), (b"ann:first", b"second"),
                           (b"ann", b"first:second more"), (b"bob", b"two"),
                           (b"bob", b"two words\r")):
        assert not accepts(user, password), (user, password)


def test_a_line_that_cannot_be_a_login_is_skipped_with_a_warning(start, password_file, login):
    password_file.write_text("ann:s3cret\nbob:\n")
    server = start(*login.flags)
    assert "line 2: skipped" in server.log()
    with server.connect() as client:
        assert not text_accepts(client, b"bob", b"") and text_accepts(client, b"ann", b"s3cret")


def test_every_listener_asks_for_the_password(start, pki, login, refusal):
    ports = [free_port() for _ in range(3)]
    places = ("notls:127.0.0.1:{},notls:proto[ascii]:127.0.0.1:{},"
              "notls:proto[negotiating]:127.0.0.1:{}".format(*ports))
    start("-S", *pki.flags(), "-l", places, **login.options)
    for port in ports[0], ports[2]:
        with Client(port) as client:
            assert ask(client, packet(Op.GET, b"k")).status == 0x20
    for port in ports[1:]:
        with Client(port) as client:
            assert client.ask(b"get k\r\n") == UNAUTHENTICATED
            assert text_accepts(client, b"ann", b"s3cret") and client.get(b"k") is None
    assert "proto[binary]" in refusal(*login.flags, "-l", "proto[binary]:127.0.0.1")


def test_with_both_kinds_of_login_the_text_one_counts(start, login):
    server = start("-S", *login.flags)
    with server.connect() as client:
        assert client.ask(b"get k\r\n") == UNAUTHENTICATED
    assert login.read(server, b"k") is None and "ignoring -S" in server.log()


@pytest.mark.parametrize("login", WAYS, indirect=True)
def test_http_shows_no_keys_and_still_serves_checks_and_metrics(start, join, programs, login):
    monitor = Monitor()
    server = start(*login.flags, *monitor.flags, "--http-keys", **login.options)
    join(server.name, "tap", "tap")
    programs.xseg("plug", server.name, "tap", "--after", "frontend")
    login.read(server, b"private-key")
    assert "private-key" in programs.xseg("report", server.name)
    assert wait_until(lambda: monitor.status()["tap"]) == {"withheld": True, "needs_login": True}
    wait_until(lambda: monitor.ask("/healthz")[0] == monitor.ask("/readyz")[0] == 200)
    assert monitor.metrics()['frontend_cmd_get_total{port="frontend"}'] == 1
    for path in "/", "/status.json", "/metrics", "/healthz", "/readyz":
        assert "private-key" not in monitor.ask(path)[1]
    assert "--http-keys has no effect" in server.log()


def test_a_monitor_that_is_started_by_hand_shows_none_either(start, join, programs, login):
    monitor, server = Monitor(), start(*login.flags)
    join(server.name, "monitor", "monitor", "--next", "frontend", *monitor.flags)
    join(server.name, "tap", "tap")
    programs.xseg("plug", server.name, "tap", "--after", "frontend")
    login.read(server, b"private-key")
    assert wait_until(lambda: monitor.status()["tap"]) == {"withheld": True, "needs_login": True}


def refusal_of_peer(programs, kind, segment, *flags):
    process = programs.spawn(f"skerry-{kind}", "--segment", segment, "--port", "other", *flags)
    try:
        wait_until(lambda: process.poll() is not None
                   or programs.report(segment).get("other", {}).get("state") == "serving")
        assert process.poll() == 1
    finally:
        process.kill()
    assert "other" not in programs.report(segment)
    return process.communicate()[1]


def test_a_plain_bridge_does_not_start_beside_a_login(start, join, programs, login, tmp_path):
    server = start(*login.flags)
    for end in "--listen", "--connect":
        assert "--secret-file" in refusal_of_peer(
            programs, "synapsed", server.name, "--next", "cached", end, f"127.0.0.1:{free_port()}")
    (secret := tmp_path / "secret").write_text("correct horse battery staple\n")
    for port, flags in ("secured", ["--secret-file", secret]), ("chosen", ["--insecure"]):
        join(server.name, "synapsed", port, "--next", "cached",
             "--listen", f"127.0.0.1:{free_port()}", *flags)


def test_a_login_is_refused_beside_a_plain_bridge(start, join, programs, password_file):
    server = start()
    join(server.name, "synapsed", "bridge", "--next", "cached",
         "--listen", f"127.0.0.1:{free_port()}")
    assert '"bridge"' in refusal_of_peer(programs, "frontend", server.name, "--next", "cached",
                                         "-p", free_port(), "--auth-file", password_file)


def links_with_no_secret(start, join, programs, port):
    """Whether a bridge of another server gets a link to this port."""
    outsider = start()
    bridge = join(outsider.name, "synapsed", "bridge", "--connect", f"127.0.0.1:{port}")
    wait_until(lambda: "it uses TLS" in bridge.log()
               or programs.run("xseg", "ask", outsider.name, "bridge", "stats").returncode == 0)
    return "it uses TLS" not in bridge.log()


@pytest.mark.parametrize("login", WAYS, indirect=True)
def test_a_ring_with_a_login_links_only_with_its_own_secret(start, join, programs, login, tmp_path):
    place, port = f"file:{tmp_path}/ring.json", free_port()
    start(*login.flags, "--ring", place, "--ring-listen", port, **login.options)
    assert not links_with_no_secret(start, join, programs, port)
    assert stat.S_IMODE((tmp_path / "ring.json.secret").stat().st_mode) == 0o600
    status = "ring", "status", "--ring", place
    wait_until(lambda: "serving" in programs.run("skerry", *status).stdout)


@pytest.mark.parametrize("store", ["file", "etcd"])
def test_nodes_that_start_together_share_a_secret_that_tools_find(
        new_ring, refusal, programs, login, name, store):
    ring = new_ring(*login.flags, store=store)
    if store == "etcd":
        ring.access[1] += name  # The secret goes by the ring's name.
    with concurrent.futures.ThreadPoolExecutor() as pool:
        nodes = list(pool.map(lambda _: ring.start(), range(3)))
    words = refusal(*ring.access, "--ring-listen", free_port())
    secret = Path(re.search(r'use the secret "(.*)"\. Give this one the same login', words)[1])
    try:
        assert [path.name for path in secret.parent.glob(secret.name + "*")] == [secret.name]
        ring.wait_for_health(3)
        with nodes[0].connect() as client:
            assert text_accepts(client, b"ann", b"s3cret") and client.set(b"k", b"v") == b"STORED"
        ring.admin("leave", ring.status()["nodes"][1]["id"])
        ring.wait_for_health(2)
        assert all(login.read(node, b"k") == b"v" for node in ring.members().values())
    finally:
        secret.unlink()


def test_a_bridge_that_is_restarted_keeps_a_secret_that_was_removed(
        new_ring, programs, login, tmp_path):
    ring = new_ring(*login.flags)
    first, second = ring.grow(2)
    keys = [ring.keys_of(name)[0] for name in ring.layout()]
    (tmp_path / "ring.json.secret").unlink()
    programs.xseg("restart", first.name, "synapsed")
    assert [login.read(first, key) for key in keys] == [None, None]


def test_a_secret_that_is_left_over_does_not_hinder_a_ring_with_no_login(
        new_ring, refusal, login, tmp_path):
    (secret := tmp_path / "ring.json.secret").write_text("correct horse battery staple\n")
    secret.chmod(0o600)
    ring = new_ring()
    ring.add()
    assert "start them all anew with a login" in refusal(
        *ring.access, *login.flags, "--ring-listen", free_port())


@pytest.mark.parametrize("flaw", ["readable", "symlink", pytest.param("owner", marks=needs_root)])
def test_a_secret_that_others_may_know_is_refused(refusal, login, tmp_path, flaw):
    (secret := tmp_path / "ring.json.secret").write_text("correct horse battery staple\n")
    secret.chmod(0o640 if flaw == "readable" else 0o600)
    if flaw == "symlink":
        secret.symlink_to(secret.rename(tmp_path / "elsewhere"))
    if flaw == "owner":
        os.chown(secret, 65534, 65534)
    assert "only this user can read" in refusal(
        *login.flags, "--ring", f"file:{tmp_path}/ring.json", "--ring-listen", free_port())


@needs_root
@pytest.mark.unsanitized
def test_the_secret_is_the_servers_users_and_root_finds_it(programs, login):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o1777)
        ring = Ring(programs, ["--ring", f"file:{folder}/ring.json"], login.flags)
        try:
            ring.add(user="nobody")
            assert Path(folder, "ring.json.secret").owner() == "nobody"
        finally:
            ring.stop()


@pytest.mark.unsanitized
def test_a_provisioned_node_requires_a_certificate_as_its_parent_does(
        start, programs, pki, password_file, tmp_path):
    login, folder = Login("mtls", password_file, pki), tmp_path / "nodes"
    command = shlex.join([str(programs.folder / "skerry-provision-local"), "--folder", str(folder),
                          "--first-port", str(free_port())])
    ring = Ring(programs, ["--ring", f"file:{tmp_path}/ring.json"], [])
    start(*login.flags, *ring.access, "--ring-listen", free_port(), "--provisioner", command,
          "--lease", 60)
    try:
        wait_until(lambda: ring.status()["nodes"][0]["state"] == "serving")
        ring.admin("split", 1)
        port = int(ring.wait_for_health(2)["nodes"][1]["address"].split(":")[1])
        with Client(port, tls=pki.client_context("server")) as client:
            assert client.get(b"k") is None
        with contextlib.suppress(OSError), Client(port, tls=pki.client_context()) as client:
            assert client.ask(b"mn\r\n") == b""
    finally:
        for pid in [int(path.read_text()) for path in folder.glob("*.pid")]:
            os.kill(pid, signal.SIGTERM)
            wait_until(lambda: not is_running(pid))


def test_only_insecure_leaves_a_rings_links_plain(start, join, programs, login, tmp_path):
    flags = *login.flags, "--ring", f"file:{tmp_path}/ring.json", "--ring-listen"
    assert programs.run("skerry", "--check-config", *flags, free_port()).returncode == 0
    server = start(*flags, port := free_port(), "--insecure")
    assert links_with_no_secret(start, join, programs, port)
    assert "with no login" in server.log() and not (tmp_path / "ring.json.secret").exists()
