import itertools
import os

import pytest

from harness import Memcached, Programs, Skerry

segment_numbers = itertools.count()


def pytest_addoption(parser):
    parser.addoption("--bin", default="build/bin", help="the folder of the programs to test")


@pytest.fixture(scope="session")
def programs(request):
    return Programs(request.config.getoption("--bin"))


@pytest.fixture
def name(programs):
    """A segment name that nothing else uses."""
    unique = f"test-{os.getpid()}-{next(segment_numbers)}"
    yield unique
    programs.run("xseg", "destroy", unique)


@pytest.fixture
def start(programs):
    """Starts servers. Those that the test leaves running must stop cleanly."""
    servers = []

    def start_one(*flags, **options):
        servers.append(Skerry(programs, flags, **options))
        return servers[-1]

    yield start_one
    for server in servers:
        if server.process.returncode is None:
            server.stop()


@pytest.fixture
def client(start):
    with start("-t", 2).connect() as connection:
        yield connection


@pytest.fixture(scope="module")
def pair(programs):
    """Skerry and the real memcached, for tests that compare them."""
    memcached = Memcached()
    skerry = Skerry(programs, ["-t", 3])
    yield skerry, memcached
    memcached.stop()
    skerry.stop()
