"""Real clients."""

import subprocess

from pymemcache.client.base import Client


def test_memccapable_passes_through_two_processes(start):
    server = start("-t", 2)
    assert len({server.process.pid, *server.peers().values()}) == 3
    result = subprocess.run(
        ["memccapable", "-a", "-t", "60", "-h", "127.0.0.1", "-p", str(server.port)],
        capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert result.stdout.count("[pass]") == 27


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
