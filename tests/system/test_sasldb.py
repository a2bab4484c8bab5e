"""-S with a Cyrus sasldb, which is set up as in Bitnami's image of memcached."""

import os
import signal
import socket
import subprocess

import bmemcached
import pylibmc
import pytest

from binary import Op, ask, packet, read_reply, store_packet
from harness import wait_until


class Sasldb:
    def __init__(self, folder):
        self.path, self.config = folder / "memcachedsasldb", folder / "memcached.conf"
        self.config.write_text(f"mech_list: plain\nsasldb_path: {self.path}\n")
        self.change("-c", "ann", password="s3cret: two words")

    def change(self, *arguments, password=""):
        subprocess.run(["/usr/sbin/saslpasswd2", "-f", self.path, "-a", "memcached", "-p",
                        *arguments], input=password + "\n", text=True, check=True)


@pytest.fixture
def sasldb(tmp_path, monkeypatch):
    monkeypatch.setenv("SASL_CONF_PATH", str(tmp_path))
    monkeypatch.delenv("MEMCACHED_SASL_PWDB", raising=False)
    return Sasldb(tmp_path)


def log_in(server, user, password="s3cret: two words"):
    """Returns a client, or None if the login is refused."""
    client = server.connect()
    if ask(client, packet(Op.SASL_AUTH, b"PLAIN", f"\0{user}\0{password}".encode())).status == 0:
        return client
    return client.close()


PHP = """
$client = new Memcached();
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, true);
$client->setOptions([Memcached::OPT_CONNECT_TIMEOUT => 60000,
                     Memcached::OPT_POLL_TIMEOUT => 60000]);
$client->setSaslAuthData('shop', 'pw');
$client->addServer('127.0.0.1', (int) $argv[1]);
echo json_encode([$client->set('shop:php', 'v'), $client->get('shop:php'),
                  $client->set('php', 'v')]);
"""


def test_real_clients_log_in_and_have_their_rights(start, sasldb, tmp_path):
    sasldb.change("-c", "shop", password="pw")
    (rights := tmp_path / "rights.toml").write_text(
        "[users.shop]\nprefixes = ['shop:']\n[default]\nadmin = true\n")
    server = start("-S", "--rights", rights)
    ann = bmemcached.Client([server.address], "ann", "s3cret: two words", socket_timeout=60)
    assert ann.set("k", "v") and ann.get("k") == "v"
    assert ann.stats("settings")[server.address]["auth_enabled_sasl"] == b"yes"
    shop = pylibmc.Client([server.address], binary=True, username="shop", password="pw",
                          behaviors={"connect_timeout": 60000, "_poll_timeout": 60000})
    assert shop.set("shop:k", "v") and shop.get("shop:k") == "v"
    with pytest.raises(pylibmc.Error):
        shop.get("k")
    assert subprocess.check_output(["php", "-r", PHP, str(server.port)]) == b'[true,"v",false]'

    with log_in(server, f"shop@{socket.gethostname()}", "pw") as client:
        assert ask(client, store_packet(Op.SET, b"k", b"v")).status == 0x20
    for user, password in (("shop", "p"), ("shop", ""), ("shop", "pw\0"), (" shop", "pw"),
                           ("shop\t", "pw"), ("shop@", "pw"), ("Shop", "pw"), ("", ""),
                           ("s" * 9000, "pw"), ("ann", "pw")):
        assert not log_in(server, user, password), (user, password)


def test_a_change_counts_at_the_next_login_and_for_open_ones_at_a_reload(start, programs, sasldb,
                                                                         tmp_path):
    (rights := tmp_path / "rights.toml").write_text("[default]\n[users.bob]\n")
    server = start("-S", "--rights", rights)
    sasldb.change("-c", "bob", password="pw")
    sasldb.change("-c", "cy", password="pw")
    ann, bob, cy = log_in(server, "ann"), log_in(server, "bob", "pw"), log_in(server, "cy", "pw")
    programs.xseg("restart", server.name, "frontend")
    wait_until(lambda: not programs.report(server.name)["frontend"]["retiring_pids"])

    away = sasldb.path.rename(sasldb.path.with_suffix(".away"))
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "not reloaded" in server.log())
    assert ask(bob, packet(Op.NOOP)).status == 0
    away.rename(sasldb.path)

    sasldb.change("-d", "bob")
    sasldb.change("cy", password="new")
    assert not log_in(server, "bob", "pw") and not log_in(server, "cy", "pw")
    server.process.send_signal(signal.SIGHUP)
    assert read_reply(bob) is None and read_reply(cy) is None
    assert ask(ann, packet(Op.NOOP)).status == 0 and log_in(server, "cy", "new")
    server.kill_and_await_successor("frontend")
    assert log_in(server, "cy", "new")


def test_a_sasldb_that_cannot_be_used_is_refused(refusal, sasldb, tmp_path):
    (rights := tmp_path / "rights.toml").write_text("[users.anne]\n")
    assert 'needs an entry [default]' in refusal("-S", "--rights", rights)
    sasldb.path.write_text("ann:s3cret\n")
    assert "as a sasldb" in refusal("-S")
    os.unlink(sasldb.path)
    words = refusal("-S")
    assert str(sasldb.path) in words and "MEMCACHED_SASL_PWDB" in words
    sasldb.config.write_text("pwcheck_method: saslauthd\n")
    assert "reads only a sasldb" in refusal("-S")
