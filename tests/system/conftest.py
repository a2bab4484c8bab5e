import itertools
import os

import pytest

from backends import Backend, Proxied
from harness import Peer, Programs, Skerry, free_port
from pki import Pki
from reference import PROGRAM, Reference
from name_server import name_server, resolving_by
from rings import LONG_LEASE, Etcd, Ring
from volumes import Disk

segment_numbers = itertools.count()


def pytest_addoption(parser):
    parser.addoption("--bin", default="build/bin", help="the folder of the programs to test")
    parser.addoption("--watch-bin", help="a folder with quicker tools, to poll reports with")
    parser.addoption("--sanitized", action="store_true", help="a sanitizer checks those programs")
    parser.addoption("--chaos", type=int, default=200, help="how many kills, and changes of route")
    parser.addoption("--chaos-seed", type=int, default=1, help="what decides their order")
    parser.addoption("--record", action="store_true", help="save the replies of $SKERRY_MEMCACHED")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    """Root has every right that a test needs, so a skip would hide a broken test or machine."""
    report = (yield).get_result()
    if report.skipped and os.geteuid() == 0:
        report.outcome = "failed"
        report.longrepr = f"No test may skip as root. {report.longrepr[-1]}"


@pytest.fixture(scope="session")
def programs(request):
    return Programs(request.config.getoption("--bin"), request.config.getoption("--watch-bin"))


@pytest.fixture
def name(programs):
    """A segment name that nothing else uses."""
    unique = f"test-{os.getpid()}-{next(segment_numbers)}"
    yield unique
    programs.run("xseg", "destroy", "--force", unique)


@pytest.fixture
def start(programs, name):
    """Starts servers. Those that the test leaves running must stop cleanly, which they do before
    the segment `name` goes."""
    servers = []

    def start_one(*flags, **options):
        servers.append(Skerry(programs, flags, **options))
        return servers[-1]

    yield start_one
    for server in servers:
        if server.process.returncode is None:
            server.stop()


@pytest.fixture
def join(programs, start):
    """Starts peers by hand. Those that the test leaves running must stop cleanly, which they do
    before any server stops."""
    peers = []

    def join_one(segment, kind, port, *flags, **options):
        peers.append(Peer(programs, segment, kind, port, flags, **options))
        return peers[-1]

    yield join_one
    try:
        for peer in reversed(peers):
            if peer.process.returncode is None:
                peer.stop()
    finally:
        for peer in peers:
            peer.kill()


@pytest.fixture
def disk(name, start, tmp_path):
    """Starts servers with a volume, all on one store and one segment name."""
    return lambda *flags, **options: Disk(start, tmp_path / "store", name, flags, **options)


@pytest.fixture
def backends():
    """Starts some real memcached servers."""
    servers = []

    def start_some(count, *flags, **options):
        servers.extend(Backend(*flags, **options) for _ in range(count))
        return servers[-count:]

    yield start_some
    for server in servers:
        server.stop()


@pytest.fixture
def current_backends(backends, start):
    """Starts some servers that have all of today's meta flags: the memcached of SKERRY_MEMCACHED,
    or else Skerry's own."""
    def start_some(count):
        return backends(count, program=PROGRAM) if PROGRAM else [start() for _ in range(count)]

    return start_some


@pytest.fixture
def proxied(backends, start, programs, tmp_path):
    """Starts a proxy in front of some servers, and returns once it uses them. It must stop cleanly,
    and the record that it may leave is removed."""
    proxies = []

    def start_one(servers, *flags, waits=True, **options):
        proxies.append(Proxied(programs, tmp_path, servers, flags, **options))
        if waits:
            proxies[-1].wait_until_all_are_up()
        return proxies[-1]

    yield start_one
    for proxy in proxies:
        print(proxy.log())
        if proxy.process.returncode is None:
            proxy.stop()
    for proxy in proxies:
        programs.run("xseg", "destroy", proxy.name)


@pytest.fixture
def dns():
    with name_server() as server:
        yield server


@pytest.fixture
def resolver(dns, tmp_path):
    """A wrapper under which a program asks `dns`, and has the files in `tmp_path` in /etc."""
    return resolving_by(dns, tmp_path)


@pytest.fixture
def etcd(tmp_path):
    """Starts a real etcd."""
    servers = []

    def start_one(**options):
        servers.append(Etcd(tmp_path / "etcd", **options))
        return servers[-1]

    yield start_one
    for server in servers:
        server.kill()


@pytest.fixture
def new_ring(programs, etcd, tmp_path):
    """Returns a ring with no node yet. The store is "file", "etcd" or an Etcd."""
    rings = []

    def make_one(*flags, store="file", lease=LONG_LEASE, access=(), when_down="error"):
        store = etcd() if store == "etcd" else store
        place = f"file:{tmp_path}/ring.json" if store == "file" else f"etcd://{store.address}/test"
        rings.append(Ring(programs, ["--ring", place, *access],
                          ["--lease", lease, "--request-timeout", 600,
                           "--when-down", when_down, *flags]))
        return rings[-1]

    yield make_one
    for ring in rings:
        try:
            ring.stop()
        finally:
            for node in ring.nodes:
                node.kill()
                print(f"--- {node.address}\n{node.log()}")


@pytest.fixture
def client(start):
    with start("-t", 2).connect() as connection:
        yield connection


@pytest.fixture(scope="module")
def skerry(programs):
    """One server for all the tests of a file."""
    server = Skerry(programs, ["-t", 3])
    yield server
    server.stop()


@pytest.fixture(scope="module")
def reference(request):
    memcached = Reference(request.config.getoption("--record"))
    yield memcached
    memcached.stop()


@pytest.fixture
def refusal(programs, name):
    """Runs `skerry` with flags that it must refuse, and returns its standard error."""
    def run(*flags):
        result = programs.run("skerry", "-p", free_port(), "--name", name, *flags)
        assert result.returncode in (1, 64) and result.stdout == ""
        return result.stderr
    return run


@pytest.fixture
def pki(tmp_path):
    return Pki(tmp_path)


@pytest.fixture
def password_file(tmp_path):
    path = tmp_path / "passwords"
    path.write_text("ann:s3cret\nbob:other\n")
    return path


@pytest.fixture
def sasl_environment(password_file):
    return {**os.environ, "MEMCACHED_SASL_PWDB": str(password_file)}
