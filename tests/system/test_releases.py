"""The proxy and the import with other releases of memcached than Debian's. Each is Debian's
server behind a relay that puts in what that release was recorded to answer."""

import re

import pytest

from backends import Interceptor, keys_of, once, read_all, store_all
from harness import wait_until

KEYS = [b"key0", b"key1", b"key2"]
# What they were seen to answer to a metadump while their hash tables grew.
LOCKED = {"1.6.38": b"ERROR locked try again later\r\n",
          "1.6.45": b"OK\r\nERROR locked try again later\r\n"}


@pytest.fixture
def listing(reference):
    """memcached 1.6.45's metadump of KEYS, with a fixed time of the last access."""
    def ask(server):
        with server.connect() as client:
            assert client.ask(b"flush_all\r\n") == b"OK"
            for number, key in enumerate(KEYS):
                assert client.ask(b"ms %s 3 F%d E7\r\nold\r\n" % (key, number)) == b"HD"
            wait_until(lambda: client.ask(b"lru_crawler metadump hash\r\n") == b"OK")
            lines = b"".join(sorted(iter(lambda: next(client.replies), b"END\r\n"))).decode()
            return "OK\r\n%sEND\r\n" % re.sub(r"la=\d+", "la=1700000000", lines)

    return reference.answer("releases/metadump", ask).encode()


def run_import(programs, source, target):
    return programs.run("skerry", "import", "--from", f"127.0.0.1:{source.port}",
                        "--to", f"127.0.0.1:{target.port}")


def with_recorded_dumps(server, release, listing):
    locked = once(b"metadump", lambda: LOCKED[release])
    return Interceptor(server, lambda data: locked(data) or b"metadump" in data and listing)


def with_version(server, release):
    """memcached 1.4 has no meta commands."""
    def edit(reply):
        return re.sub(rb"(?i)(version )[\d.]+", rb"\g<1>" + release.encode(), reply)

    return Interceptor(server, lambda data: release < "1.5" and data == b"mn\r\n" and b"ERROR\r\n",
                       edit)


@pytest.mark.parametrize("release", LOCKED)
def test_an_import_retries_a_locked_dump_and_reads_it(programs, backends, listing, release):
    source, target = backends(2)
    store_all(source, KEYS, b"old")
    with with_recorded_dumps(source, release, listing) as relay:
        result = run_import(programs, relay, target)
    assert result.returncode == 0 and "waiting for the source's crawler" in result.stderr
    assert read_all(target, KEYS) == dict.fromkeys(KEYS, b"old")


@pytest.mark.parametrize("release", LOCKED)
def test_the_proxy_reads_each_releases_dump_with_its_flags(backends, proxied, listing, release):
    with (with_recorded_dumps(*backends(1), release, listing) as relay,
          proxied([relay]).connect() as client):
        assert client.ask(b"lru_crawler metadump all\r\n") == b"OK"
        assert [line.split() for line in client.lines_until(b"END")] == [
            line.split() for line in listing.splitlines() if b"=" in line]


@pytest.mark.parametrize("release", ["1.4.25", "1.6.9", "1.6.12"])
def test_a_server_before_1_6_13_is_refused_with_both_versions(programs, backends, proxied, release):
    server, other = backends(2)
    with with_version(server, release) as old:
        for result in run_import(programs, old, other), run_import(programs, other, old):
            assert result.returncode == 1
            assert f"is memcached {release}. Upgrade it to 1.6.13 or later" in result.stderr
        proxy = proxied([old], waits=False)
        wait_until(lambda: f"it is memcached {release}, and the proxy needs 1.6.13" in proxy.log())
        with proxy.connect() as client:
            assert client.set(b"k", b"v") == b"SERVER_ERROR server unavailable"


@pytest.mark.parametrize("release", ["1.6.13", "1.6.100", "1.7.0"])
def test_servers_from_1_6_13_are_taken(programs, backends, proxied, release):
    server, other = backends(2)
    with with_version(server, release) as relay:
        store_all(proxied([relay]), keys := keys_of(5), b"v")
        assert run_import(programs, relay, other).returncode == 0
    assert len(read_all(other, keys)) == 5
