"""The programs of docs/library.md."""

from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_guide_shows_the_peer_that_is_built():
    source = (DOCS / "examples/readonly.cpp").read_text()
    assert source[source.index("#include"):] in (DOCS / "library.md").read_text()


def test_the_peer_refuses_writes_while_it_is_plugged_in(start, join, programs):
    server = start()
    join(server.name, "readonly", "guard")
    with server.connect() as client:
        client.set(b"k", b"v")
        programs.xseg("plug", server.name, "guard", "--after", "frontend")
        assert client.set(b"k", b"other") == b"SERVER_ERROR request denied"
        assert client.get(b"k") == b"v"
        programs.xseg("unplug", server.name, "guard")
        assert client.set(b"k", b"other") == b"STORED"


def test_the_client_shares_the_cache_with_network_clients(start, programs):
    server = start()
    assert [programs.run("skerry-visits", server.name).stdout for _ in range(2)] == [
        "visit 1\n", "visit 2\n"]
    with server.connect() as client:
        assert client.get(b"visits") == b"2"
    assert list(programs.report(server.name)) == ["frontend", "cached"]
