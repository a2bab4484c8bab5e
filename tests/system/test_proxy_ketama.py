"""`--hash ketama` beside the real twemproxy."""

import json
import random
import socket
import subprocess

import pytest

from backends import read_all, store_all
from harness import Client, accepts, free_port, wait_until


class Twemproxy:
    def __init__(self, folder, entries, settings):
        self.port = free_port()
        lines = [f"listen: 127.0.0.1:{self.port}", "distribution: ketama",
                 *(f"{name}: {json.dumps(value)}" for name, value in settings.items()),
                 "servers:", *(f"  - {entry}" for entry in entries)]
        config = folder / "nutcracker.yml"
        config.write_text("pool:\n" + "".join(f"  {line}\n" for line in lines))
        self.process = subprocess.Popen(
            ["nutcracker", "-c", config, "-a", "127.0.0.1", "-s", str(free_port()),
             "-o", folder / "nutcracker.log"])
        wait_until(lambda: accepts(self.port))

    def connect(self):
        return Client(self.port)


def own_loopback_address():
    """One on which memcached's own port is free."""
    host = "127.%d.%d.%d" % tuple(random.SystemRandom().randrange(1, 255) for _ in range(3))
    try:
        socket.create_server((host, 11211)).close()
    except OSError:
        pytest.skip("another server has port 11211 on every address")
    return host


def awkward_keys():
    draws = random.Random(1)
    letters = [bytes([byte]) for byte in b"abcxyz{}{}::\x80\xe9\xff"]
    return sorted({b"".join(draws.choices(letters, k=draws.randint(1, 30))) for _ in range(3000)})


@pytest.mark.parametrize("tails, settings, flags, port", [
    ([":1"] * 3, {}, ["--hash", "ketama"], None),
    ([":1"] * 7, {"hash_tag": "::"}, ["--hash", "ketama", "--hash-tag", "::"], None),
    ([":1", ":1", ":1"], {}, ["--hash", "ketama"], 11211),
    ([":3 one", ":1 two", ":7 three", ":2 four"], {"hash": "md5", "hash_tag": "{}"},
     ["--hash", "ketama-md5", "--hash-tag", "{}"], None),
])
def test_every_key_is_where_twemproxy_put_it(backends, proxied, tmp_path, tails, settings, flags,
                                             port):
    servers = [backends(1, port=port, host=own_loopback_address() if port else "127.0.0.1")[0]
               for _ in tails]
    entries = [server.address + tail for server, tail in zip(servers, tails)]
    keys = awkward_keys()
    twemproxy = Twemproxy(tmp_path, entries, settings)
    try:
        store_all(twemproxy, keys, b"v")
    finally:
        twemproxy.process.kill()
        twemproxy.process.wait()
    assert all(read_all(server, keys) for server in servers)
    assert len(read_all(proxied(entries, *flags), keys)) == len(keys)
