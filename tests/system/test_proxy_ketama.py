"""`--hash ketama` beside the real twemproxy."""

import contextlib
import json
import random
import socket
import subprocess

import pytest

from backends import UnixBackend, read_all, store_all
from harness import Client, accepts, free_port, seeded_random, wait_until


class Twemproxy:
    def __init__(self, folder, entries, settings):
        self.port = free_port()
        lines = [f"listen: 127.0.0.1:{self.port}", "distribution: ketama",
                 *(f"{name}: {json.dumps(value)}" for name, value in settings.items()),
                 "servers:", *(f"  - {json.dumps(entry)}" for entry in entries)]
        config = folder / "nutcracker.yml"
        config.write_text("pool:\n" + "".join(f"  {line}\n" for line in lines))
        self.process = subprocess.Popen(
            ["nutcracker", "-c", config, "-a", "127.0.0.1", "-s", str(free_port()),
             "-o", folder / "nutcracker.log"])
        wait_until(lambda: accepts(self.port))

    def connect(self):
        return Client(self.port)


def own_loopback_address():
    """Returns a loopback address on which memcached's own port is free."""
    host = "127.%d.%d.%d" % tuple(random.SystemRandom().randrange(1, 255) for _ in range(3))
    try:
        socket.create_server((host, 11211)).close()
    except OSError:
        pytest.skip("another server has port 11211 on every address")
    return host


def has_ipv6():
    with contextlib.suppress(OSError), socket.create_server(("::1", 0), family=socket.AF_INET6):
        return True
    return False


def awkward_keys():
    draws = seeded_random(1)
    letters = [bytes([byte]) for byte in b"abcxyz{}{}::\x80\xe9\xff"]
    return sorted({b"".join(draws.choices(letters, k=draws.randint(1, 30))) for _ in range(3000)})


def store_through_twemproxy(folder, entries, settings):
    keys = awkward_keys()
    twemproxy = Twemproxy(folder, entries, settings)
    try:
        store_all(twemproxy, keys, b"v")
    finally:
        twemproxy.process.kill()
        twemproxy.process.wait()
    return keys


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
    keys = store_through_twemproxy(tmp_path, entries, settings)
    assert all(read_all(server, keys) for server in servers)
    assert len(read_all(proxied(entries, *flags), keys)) == len(keys)


LISTS = {
    "one address under several names": ["{0}:1 a", "{1}:2 b", "{0}:3 c", "{2}:1 d", "{0}:1"],
    "one server under two hosts": ["{0}:1", "127.1:{port}:1", "{1}:1"],
    "a server too light for any key": ["{0}:100000", "{1}:1", "{2}:70000"],
    "the largest weight": ["{0}:2147483647", "{1}:1000000001", "{2}:999999999"],
    "leading zeroes": ["127.0.0.1:0{port}:010", "{1}:08"],
    "odd names": ["{0}:1 a,b", "{1}:1 10.0.0.1:11211:1", "{2}:1 " + "n" * 270],
    "a long list": ["{%d}:%d name-%d" % (i % 3, 1 + i % 7, i) for i in range(1024)],
    "unix sockets": ["{folder}/a:1", "{folder}/b c:2 spaced", "{folder}/a:1 again", "{0}:1"],
    "ipv6": ["::1:{six}:2", "{0}:1", "::ffff:127.0.0.1:{other}:1 mapped"],
}


@pytest.mark.parametrize("form", LISTS)
def test_placement_is_twemproxys_with_every_form_of_list(backends, proxied, tmp_path_factory, form):
    folder, servers = tmp_path_factory.mktemp("s"), backends(3)
    if form == "ipv6" and not has_ipv6():
        pytest.skip("this machine has no IPv6")
    with contextlib.ExitStack() as stack:
        for name in ("a", "b c") if form == "unix sockets" else ():
            stack.enter_context(UnixBackend(folder / name))
        six = free_port()
        if form == "ipv6":
            backends(1, "-l", "::1", port=six)
        entries = [entry.format(*(server.address for server in servers), folder=folder, six=six,
                                port=servers[0].port, other=servers[1].port)
                   for entry in LISTS[form]]
        keys = store_through_twemproxy(folder, entries, {})
        assert 0 < len(read_all(servers[0], keys)) < len(keys)
        proxy = proxied([entry.replace(",", "%2C") for entry in entries], "--hash", "ketama")
        assert len(read_all(proxy, keys)) == len(keys)
