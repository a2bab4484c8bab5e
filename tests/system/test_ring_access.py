"""What a node refuses at its start, and what secures a ring's links and its store."""

import os
import tempfile

import pytest

from harness import free_port, needs_root
from rings import contents, fill


@pytest.fixture
def refused(refusal):
    return lambda *flags: refusal("-u", "root", "--ring-listen", f"127.0.0.1:{free_port()}", *flags)


def test_a_store_that_cannot_be_used_is_named(refused, refusal, tmp_path):
    assert "needs --ring-listen" in refusal("--ring", "etcd://127.0.0.1:1/name")
    (damaged := tmp_path / "damaged.json").write_text('{"format": 1, "version": ')
    assert "damaged.json" in (words := refused("--ring", f"file:{damaged}")) and "damaged" in words
    assert damaged.read_text() == '{"format": 1, "version": '
    damaged.write_text("")
    assert "damaged: it is empty" in refused("--ring", f"file:{damaged}")
    assert "absent" in refused("--ring", f"file:{tmp_path}/absent/ring.json")
    assert (nowhere := f"127.0.0.1:{free_port()}") in refused("--ring", f"etcd://{nowhere}/name")
    assert "file:" in refused("--ring", "ring.json")
    assert "there is no ring" in refused("--ring", f"file:{tmp_path}/typo.json", "--join-only")


@pytest.mark.parametrize("flags, words", [
    (("--advertise", "0.0.0.0:7400"), "names no host"),
    (("--lease", "1ms"), "at least 100ms"),
    (("--max-nodes", 2, "--min-nodes", 3), "above --max-nodes"),
    (("--max-nodes", 1, "--min-nodes", 2), "above --max-nodes"),
    (("-I", "600m", "-m", 1300, "--check-config"), "-I up to 512m"),
    (("--strong-prefix", "a,b", "--eventual-prefix", "a,b"), '"a,b" is given twice'),
    (("--busy-rate", 5), "--max-nodes"),
    (("--dns", "127.0.0.1:53"), "--dns-name")])
def test_flags_that_cannot_work_are_refused(refused, tmp_path, flags, words):
    assert words in refused("--ring", f"file:{tmp_path}/ring.json", *flags)
    assert not (tmp_path / "ring.json").exists()


def test_a_node_that_does_not_fit_the_ring_changes_nothing(new_ring, refused, tmp_path):
    (secret := tmp_path / "secret").write_bytes(b"\xef\xbb\xbfcorrect horse battery staple\r\n")
    (wrong := tmp_path / "wrong").write_text("incorrect horse battery staple\n")
    ring = new_ring(access=["--secret-file", secret])
    first = ring.add()
    before = ring.status()
    assert "secret" in refused(*ring.access[:2], "--secret-file", wrong)
    assert "it uses TLS" in refused(*ring.access[:2])
    assert "--consistency strong" in refused(*ring.access, "--consistency", "eventual")
    assert "-I " in refused(*ring.access, "-I", "2m")
    assert "another node runs" in refused(*ring.access, "--advertise",
                                          f"127.0.0.1:{first.ports[1]}")
    assert ring.status() == before


@pytest.mark.unsanitized
def test_a_ring_that_cannot_be_asked_is_not_healthy(new_ring, programs, tmp_path):
    (secret := tmp_path / "secret").write_text("correct horse battery staple\n")
    ring = new_ring(access=["--secret-file", secret])
    ring.grow(2)
    assert "not healthy" in programs.run("skerry", "ring", "status", *ring.access[:2]).stdout


@needs_root
def test_a_key_for_etcd_that_only_root_can_read_is_usable(programs, pki):
    (pki.folder / "server.key").chmod(0o600)
    with tempfile.NamedTemporaryFile() as authority:
        authority.write((pki.folder / "authority.pem").read_bytes())
        authority.flush()
        os.chmod(authority.name, 0o644)
        result = programs.run(
            "skerry", "--check-config", "-u", "nobody", "--ring", "etcd://localhost/test",
            "--ring-listen", free_port(), "--etcd-ca-cert", authority.name,
            "--etcd-cert", pki.folder / "server.pem", "--etcd-key", pki.folder / "server.key")
    assert result.returncode == 0, result.stderr


def test_a_ring_with_certificates_on_an_etcd_with_tls_and_a_login(new_ring, etcd, pki, refused):
    store = etcd(host="localhost", pki=pki)
    store.enable_auth()
    folder = pki.folder
    (password := folder / "password").write_text("s3cret\r\n")
    ring = new_ring(store=store, access=[
        "--etcd-ca-cert", folder / "authority.pem", "--etcd-user", "root",
        "--etcd-password-file", password, "--ring-cert", folder / "server.pem",
        "--ring-key", folder / "server.key", "--ring-ca-cert", folder / "authority.pem"])
    ports = [(free_port(), free_port()) for _ in range(2)]
    first, second = (ring.add("--advertise", f"localhost:{pair[1]}", ports=pair) for pair in ports)
    assert contents(second, items := fill(first, 100)) == items

    password.write_text("wrong\n")
    assert "authentication failed" in refused(*ring.access)
    password.write_text("s3cret\n")
