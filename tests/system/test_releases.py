"""The proxy and the import before other releases of memcached than Debian's. Each is Debian's
server behind a relay that puts in what that release was recorded to answer."""

import re

import pytest

from backends import Watched, keys_of, once, read_all, store_all
from harness import wait_until

KEYS = [b"key0", b"key1", b"key2"]
METADUMPS = {
    "1.6.38": b"key=key1 exp=-1 la=1798721482 cas=3 fetch=no cls=1 size=70 flags=1\n"
              b"key=key2 exp=-1 la=1798721482 cas=4 fetch=no cls=1 size=70 flags=2\n"
              b"key=key0 exp=-1 la=1798721482 cas=2 fetch=no cls=1 size=66 flags=0\nEND\r\n",
    "1.6.45": b"OK\r\nkey=key1 exp=-1 la=1798721487 cas=3 fetch=no cls=1 size=70 flags=1 \n"
              b"key=key2 exp=-1 la=1798721487 cas=4 fetch=no cls=1 size=70 flags=2 \n"
              b"key=key0 exp=-1 la=1798721487 cas=2 fetch=no cls=1 size=66 flags=0 \nEND\r\n",
}
# While the hash table grows.
LOCKED = {"1.6.38": b"ERROR locked try again later\r\n",
          "1.6.45": b"OK\r\nERROR locked try again later\r\n"}


def run_import(programs, source, target):
    return programs.run("skerry", "import", "--from", f"127.0.0.1:{source.port}",
                        "--to", f"127.0.0.1:{target.port}")


def with_recorded_dumps(server, release):
    locked = once(b"metadump", lambda: LOCKED[release])
    return Watched(server, lambda data: locked(data) or b"metadump" in data and METADUMPS[release])


def with_version(server, release):
    """Before 1.5.19 there are no meta commands."""
    return Watched(server, lambda data: release < "1.5" and data == b"mn\r\n" and b"ERROR\r\n",
                   lambda data: re.sub(rb"(?i)(version )[\d.]+", rb"\g<1>" + release.encode(), data))


@pytest.mark.parametrize("release", METADUMPS)
def test_an_import_waits_out_a_locked_table_and_reads_the_list(programs, backends, release):
    source, target = backends(2)
    store_all(source, KEYS, b"old")
    with with_recorded_dumps(source, release) as relay:
        result = run_import(programs, relay, target)
    assert result.returncode == 0 and "waiting for the source's crawler" in result.stderr
    assert read_all(target, KEYS) == dict.fromkeys(KEYS, b"old")


@pytest.mark.parametrize("release", METADUMPS)
def test_so_does_the_proxy_and_it_passes_the_flags_on(backends, proxied, release):
    with with_recorded_dumps(*backends(1), release) as relay, proxied([relay]).connect() as client:
        assert client.ask(b"lru_crawler metadump all\r\n") == b"OK"
        assert [line.split() for line in iter(client.line, b"END")] == [
            line.split() for line in METADUMPS[release].splitlines() if b"=" in line]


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
def test_later_ones_are_taken(programs, backends, proxied, release):
    server, other = backends(2)
    with with_version(server, release) as relay:
        store_all(proxied([relay]), keys := keys_of(5), b"v")
        assert run_import(programs, relay, other).returncode == 0
    assert len(read_all(other, keys)) == 5
