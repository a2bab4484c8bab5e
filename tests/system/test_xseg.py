"""The `xseg` tool, and peers that are started by hand."""

import json
import socket
import subprocess

from harness import Client, is_running, wait_until


def state_of(programs, name):
    segments = json.loads(programs.run("xseg", "list", "--json").stdout)["segments"]
    return {segment["name"]: segment["state"] for segment in segments}.get(name)


def test_report_shows_the_pipeline_and_its_counters(start, programs):
    server = start()
    with server.connect() as client:
        client.set(b"k", b"v")
        client.get(b"k")
    ports = programs.report(server.name)
    assert [(port["name"], port["kind"], port["next"]) for port in ports.values()] == [
        ("frontend", "frontend", "cached"), ("cached", "cached", None)]
    assert all(is_running(port["pid"]) for port in ports.values())
    assert ports["cached"]["traits"] == ["holds_state"]
    assert ports["frontend"]["counters"]["get_hits"] == 1
    wait_until(lambda: programs.report(server.name)["cached"]["counters"]["items"] == 1)
    assert "frontend -> cached" in programs.run("xseg", "report", server.name).stdout


def test_only_a_segment_that_nobody_uses_can_be_destroyed(start, programs, name):
    server = start("--name", name)
    assert state_of(programs, name) == "live"
    refused = programs.run("xseg", "destroy", name)
    assert refused.returncode == 1 and "is in use" in refused.stderr
    with server.connect() as client:
        assert client.set(b"k", b"v") == b"STORED"

    server.kill()
    wait_until(lambda: state_of(programs, name) == "stale")
    assert {port["state"] for port in programs.report(name).values()} == {"dead"}
    assert programs.run("xseg", "destroy", name).returncode == 0
    assert state_of(programs, name) is None and not server.folder.exists()


def test_an_unknown_segment_is_named(programs, name):
    for command in ("report", "destroy"):
        result = programs.run("xseg", command, name)
        assert result.returncode == 1 and f'no segment "{name}"' in result.stderr


def test_a_second_cached_cannot_take_the_port_or_its_items(start, programs):
    server = start()
    with server.connect() as client:
        client.set(b"k", b"v")
        result = programs.run("skerry-cached", "--segment", server.name)
        assert result.returncode == 1 and "Choose another --port" in result.stderr
        assert client.get(b"k") == b"v"


def test_new_peers_join_a_live_segment(start, programs):
    server = start("-t", 2)
    peers = []

    def join(program, port, *flags, **popen):
        peers.append(subprocess.Popen(
            [programs.folder / program, "--segment", server.name, "--port", port, *flags], **popen))
        wait_until(lambda: programs.report(server.name).get(port, {}).get("state") == "serving")

    with socket.create_server(("127.0.0.1", 0)) as listener, server.connect() as writer:
        try:
            join("skerry-readonly", "guard", "--next", "cached", "--threads", "3")
            join("skerry-frontend", "window", "--next", "guard",
                 "--listen-fd", str(listener.fileno()), pass_fds=[listener.fileno()])
            with Client(listener.getsockname()[1]) as reader:
                writer.set(b"k", b"v" * 300_000)
                assert reader.set(b"k", b"other") == b"SERVER_ERROR request denied"
                assert reader.get(b"k") == b"v" * 300_000
                assert reader.stats()["curr_items"] == 1
        finally:
            for peer in reversed(peers):
                peer.terminate()
    assert [peer.wait() for peer in peers] == [0, 0]
