"""A ring's store: logins to a real etcd, its errors, and stores that refuse writes."""

import contextlib
import http.client
import http.server
import os
import shutil
import subprocess
import threading

import pytest

from harness import free_port, wait_until
from rings import SHORT_LEASE, contents, fill, variants

QUOTA = 1 << 20


@pytest.fixture(params=["plain", pytest.param("tls", marks=pytest.mark.unsanitized)])
def any_etcd(request, etcd, pki):
    """Starts an etcd with or without TLS, and returns it with the flags that reach it."""
    def start(*flags):
        if request.param == "plain":
            return etcd(flags=flags), []
        return (etcd(host="localhost", pki=pki, flags=flags),
                ["--etcd-ca-cert", pki.folder / "authority.pem"])
    return start


@pytest.fixture
def login(tmp_path):
    def flags(user="root", password="s3cret"):
        (path := tmp_path / f"{user}.{password}").write_text(password)
        return ["--etcd-user", user, "--etcd-password-file", path]
    return flags


def error_of(ring, *flags):
    result = ring.run("status", *flags)
    assert result.returncode == 1
    return result.stderr


@pytest.mark.unsanitized
def test_a_token_that_has_lapsed_is_renewed(new_ring, any_etcd, login, tmp_path):
    (key := tmp_path / "token.key").write_text("signs the tokens")
    store, access = any_etcd(f"--auth-token=jwt,sign-method=HS256,priv-key={key},ttl=3s")
    store.enable_auth()
    ring = new_ring(store=store, access=access + login())
    first = ring.add()
    wait_until(lambda: "invalid auth token" in store.log())
    assert contents(ring.add(), items := fill(first, 100)) == items


@pytest.mark.unsanitized
def test_a_token_from_before_a_change_of_roles_is_renewed(new_ring, etcd, login, tmp_path):
    (key := tmp_path / "token.key").write_text("signs the tokens")
    (store := etcd(flags=[f"--auth-token=jwt,sign-method=HS256,priv-key={key}"])).enable_auth()
    ring = new_ring(store=store, access=login())
    first = ring.add()
    store.etcdctl("role", "add", "other")
    assert contents(ring.add(), items := fill(first, 100)) == items


def test_a_death_after_a_restart_of_etcd_is_failed_over(new_ring, any_etcd, login):
    store, access = any_etcd()
    store.enable_auth()
    ring = new_ring(store=store, lease=SHORT_LEASE, access=access + login())
    survivor, victim = ring.grow(2)
    items = fill(survivor, 100)
    store.kill()
    store.start()
    victim.crash()
    wait_until(lambda: len(ring.layout()) == 1)
    assert contents(survivor, items) == items


@pytest.mark.unsanitized
def test_a_ring_goes_on_with_an_etcd_that_was_restored(new_ring, etcd, login, tmp_path):
    (store := etcd()).enable_auth()
    ring = new_ring(store=store, access=login())
    for number in range(10):  # So the node's token is far ahead of the restored log.
        store.etcdctl("put", "other", str(number))
    ring.add()
    store.etcdctl("snapshot", "save", snapshot := tmp_path / "snapshot")
    store.kill()
    shutil.rmtree(store.folder)
    store.etcdctl("snapshot", "restore", snapshot,
                  *(flag for flag in store.command if flag.startswith(("--data", "--initial"))))
    store.start()
    ring.add()


def test_a_login_works_before_and_after_auth_is_switched_on(new_ring, any_etcd, login):
    store, access = any_etcd()
    ring = new_ring(store=store, access=access + login())
    first = ring.add()
    items = fill(first, 100)
    store.enable_auth()
    second = ring.add()
    store.etcdctl("auth", "disable")
    second.stop()
    assert len(ring.layout()) == 1 and contents(first, items) == items


def test_a_wrong_or_missing_login_is_named(new_ring, any_etcd, login):
    store, access = any_etcd()
    store.etcdctl("user", "add", "idle:s3cret")
    store.enable_auth()
    ring = new_ring(store=store, access=access)
    assert "needs a login. Give --etcd-user" in error_of(ring)
    words = error_of(ring, *login(password="guess"))
    assert "invalid user ID or password" in words and "--etcd-password-file" in words
    assert "guess" not in words
    words = error_of(ring, *login("idle"))
    assert "permission denied" in words and "read and write" in words


def test_a_gateway_that_is_switched_off_is_named(new_ring, any_etcd):
    store, access = any_etcd("--enable-grpc-gateway=false")
    words = error_of(new_ring(store=store, access=access))
    assert "gateway is switched off" in words and "--enable-grpc-gateway=true" in words


@pytest.mark.unsanitized
def test_a_client_certificate_with_a_common_name_is_named(new_ring, etcd, pki, login):
    def showing(name):
        return ["--etcd-cert", folder / f"{name}.pem", "--etcd-key", folder / f"{name}.key"]

    folder = pki.folder
    pki.issue_leaf("named")
    pki.issue("nameless", "-subj", "/O=cache", "-CA", "authority.pem", "-CAkey", "authority.key")
    store = etcd(host="localhost", pki=pki,
                 flags=["--client-cert-auth", f"--trusted-ca-file={folder}/authority.pem"])
    store.client += [f"--cert={folder}/named.pem", f"--key={folder}/named.key"]
    ring = new_ring(store=store, access=["--etcd-ca-cert", folder / "authority.pem", *login()])
    store.enable_auth()
    words = error_of(ring, *showing("named"))
    assert "has a common name" in words and "--etcd-cert one with no CN" in words
    assert "there is no ring" in error_of(ring, *showing("nameless"))


@pytest.mark.unsanitized
def test_proxies_in_the_environment_are_not_used(new_ring, any_etcd, programs):
    store, access = any_etcd()
    nowhere = f"http://127.0.0.1:{free_port()}"
    wrapper = ["env", *(f"{name}_proxy={nowhere}" for name in ("http", "https", "all")),
               "no_proxy=", "NO_PROXY="]
    ring = new_ring(store=store, access=access)
    result = programs.run("skerry", "ring", "status", *ring.access, wrapper=wrapper)
    assert "there is no ring" in result.stderr


@contextlib.contextmanager
def relay_that_loses_answers_to_writes(store):
    """Returns its address, and the list of the writes that it has passed on."""
    writes = []

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            request = self.rfile.read(int(self.headers["Content-Length"]))
            with contextlib.closing(http.client.HTTPConnection(store.address)) as connection:
                connection.request("POST", self.path, request)
                body = (response := connection.getresponse()).read()
            if self.path.endswith("/txn"):
                writes.append(request)
                self.close_connection = True
                return
            self.send_response_only(response.status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}", writes
        finally:
            server.shutdown()


@pytest.mark.unsanitized
def test_a_write_with_no_answer_is_not_sent_again(new_ring, etcd, programs):
    ring = new_ring(store=(store := etcd()))
    ring.add().crash()
    with relay_that_loses_answers_to_writes(store) as (address, writes):
        result = programs.run("skerry", "ring", "remove", 1, "--force",
                              "--ring", f"etcd://{address},{address}/test")
    assert "did not answer" in result.stderr and len(writes) == 1
    assert not ring.layout()


@contextlib.contextmanager
def out_of_space(store, _):
    def put():
        return subprocess.run([*store.client, "put", "ballast"], input=b"." * (QUOTA // 4),
                              capture_output=True)

    wait_until(lambda: b"database space exceeded" in put().stderr)
    yield "etcdctl alarm disarm"
    store.kill()
    store.command.append(f"--quota-backend-bytes={100 * QUOTA}")
    store.start()
    store.etcdctl("alarm", "disarm")


@contextlib.contextmanager
def read_only_user(store, _):
    store.etcdctl("role", "grant-permission", "cache", "read", "/skerry/test")
    yield "permission denied"
    store.etcdctl("role", "grant-permission", "cache", "readwrite", "/skerry/test")


@contextlib.contextmanager
def no_new_file(_, folder):
    """As in a folder that is full or read-only, and for root too."""
    os.mkdir(draft := folder / "ring.json.draft")
    yield "ring.json.draft"
    os.rmdir(draft)


@variants("fault", out_of_space, read_only_user, no_new_file)
def test_a_stall_is_no_outage_while_the_store_refuses_writes(new_ring, etcd, login, tmp_path,
                                                             fault):
    store = "file" if fault is no_new_file else etcd(flags=[f"--quota-backend-bytes={QUOTA}"])
    if fault is read_only_user:
        store.etcdctl("role", "add", "cache")
        store.etcdctl("role", "grant-permission", "cache", "readwrite", "/skerry/test")
        store.etcdctl("user", "add", "cache:s3cret")
        store.etcdctl("user", "grant-role", "cache", "cache")
        store.enable_auth()
    ring = new_ring(store=store, lease=SHORT_LEASE,
                    access=login("cache") if fault is read_only_user else [])
    backup, sleeper = ring.grow(2)
    items, keys = fill(backup, 100), [ring.keys_of(name)[0] for name in ring.layout()]
    with fault(store, tmp_path) as cause, backup.connect() as client:
        failures = backup.counter("store_failures")
        with sleeper.paused():
            wait_until(lambda: backup.counter("store_failures") >= failures + 3)
        wait_until(lambda: all(client.set(key, b"v") == b"STORED" for key in keys))
        wait_until(lambda: cause in backup.log())
        since = backup.log().partition(cause)[2]
        assert " again" not in since and since.count(cause) <= since.count("\n") // 2
    wait_until(lambda: "store works again" in backup.log().partition(cause)[2])
    ring.wait_for_health(2)
    assert contents(sleeper, items) == items
