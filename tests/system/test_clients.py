"""Real clients."""

import os
import subprocess

import bmemcached
import pytest
from pymemcache.client.base import Client


def test_memccapable_passes_through_two_processes(start):
    server = start("-t", 2)
    assert len({server.process.pid, *server.peers().values()}) == 3
    result = subprocess.run(
        ["memccapable", "-t", "60", "-h", "127.0.0.1", "-p", str(server.port)],
        capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert result.stdout.count("[pass]") == 54


def test_pymemcache_stores_and_reads(start):
    client = Client(("127.0.0.1", start("-t", 2).port), default_noreply=False)
    values = {f"key{i}": b"%d" % i * i for i in range(500)}
    assert client.set_many(values) == []
    assert client.get_many(values) == values

    value, cas = client.gets("key1")
    assert client.cas("key1", b"41", cas)
    assert not client.cas("key1", b"lost", cas)
    assert client.incr("key1", 1) == 42
    assert client.append("key1", b"!")
    assert client.get("key1") == b"42!"
    assert client.touch("key1", 100)
    assert client.delete("key1")
    assert client.stats()[b"curr_items"] == 499
    assert client.flush_all()
    assert client.get("key2") is None


def test_pymemcache_over_tls(start, pki):
    client = Client(("localhost", start(*pki.flags()).port), tls_context=pki.client_context())
    assert client.set("k", b"v" * 500_000, noreply=False)
    assert client.get("k") == b"v" * 500_000


@pytest.mark.parametrize("secured", [False, True])
def test_binary_memcached_stores_and_reads(start, pki, sasl_environment, secured):
    if secured:
        server = start("-S", *pki.flags(), env=sasl_environment)
        client = bmemcached.Client([f"localhost:{server.port}"], "ann", "s3cret",
                                   tls_context=pki.client_context())
    else:
        client = bmemcached.Client([f"127.0.0.1:{start().port}"])
    values = {f"key{i}": {"number": i} for i in range(200)}
    assert client.set_multi(values) == []
    assert client.get_multi(list(values)) == values
    value, cas = client.gets("key1")
    assert client.cas("key1", "new", cas) and not client.cas("key1", "lost", cas)
    assert client.set("n", 41) and client.incr("n", 1) == 42
    assert client.delete("key1") and client.get("key1") is None


PHP = """
$client = new Memcached();
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, $argv[2] != 'text');
$client->setOptions([Memcached::OPT_CONNECT_TIMEOUT => 60000,
                     Memcached::OPT_POLL_TIMEOUT => 60000]);
if ($argv[2] == 'sasl') $client->setSaslAuthData('ann', 's3cret');
$client->addServer('127.0.0.1', (int) $argv[1]);
$client->setMulti(['list' => [1, 2], 'n' => 41, 'text' => 'v']);
$found = $client->get('text', null, Memcached::GET_EXTENDED);
echo json_encode([$client->increment('n'), $client->cas($found['cas'], 'text', 'w'),
                  $client->cas($found['cas'], 'text', 'x'), $client->touch('list', 100),
                  $client->getMulti(['list', 'absent', 'text']), $client->delete('n')]);
"""


@pytest.mark.parametrize("mode", ["text", "binary", "sasl"])
def test_php_memcached_stores_and_reads(start, sasl_environment, mode):
    server = start(*["-S"] * (mode == "sasl"), env=sasl_environment)
    output = subprocess.check_output(["php", "-r", PHP, str(server.port), mode], text=True)
    assert output == '[42,true,false,true,{"list":[1,2],"text":"w"},true]'


def test_memcached_tool_and_memcstat(start):
    server = start("-o", "track_sizes")
    address = f"127.0.0.1:{server.port}"
    with server.connect() as client:
        client.set(b"a/b", b"value", flags=3)

    def output(*command):
        result = subprocess.run(command, capture_output=True, env={**os.environ, "LC_ALL": "C"})
        assert result.returncode == 0 and b"uninitialized" not in result.stderr
        return result.stdout

    assert output("memcached-tool", address).splitlines()[1].split()[4] == b"1"  # Its "Count".
    assert output("memcached-tool", address, "dump") == b"add a/b 3 0 5\r\nvalue\r\n"
    assert b"curr_items 1 " in b" ".join(output("memcached-tool", address, "stats").split())
    assert b"maxconns 1024" in b" ".join(output("memcached-tool", address, "settings").split())
    assert output("memcached-tool", address, "sizes").split()[-2:] == [b"32", b"1"]
    for dialect in ([], ["--binary"]):
        assert b"curr_items: 1\n" in output("memcstat", f"--servers={address}", *dialect)
