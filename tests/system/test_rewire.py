"""Changes of route under checked traffic, and peers that are started by hand."""

import contextlib
import fcntl
import os
import pwd
import signal
import struct

import pytest

from harness import (MAX_WAIT, Client, children_of, free_port, holds_table_lock, namespace,
                     needs_root, stopped, store_command, wait_until)
from traffic import Traffic


@pytest.fixture
def server(start):
    return start("-t", 2, "--request-timeout", 0)


@pytest.fixture
def traffic(server):
    with Traffic(server.port) as running:
        yield running


@pytest.fixture
def xseg(programs, server):
    """Runs a command on the server's segment, and returns the frontend's route after it."""
    def run(command, *arguments, **options):
        programs.xseg(command, server.name, *arguments, **options)
        return programs.route(server.name)
    return run


@pytest.fixture
def tap(join, server, xseg):
    peer = join(server.name, "tap", "tap", "--threads", 3)
    assert xseg("plug", "tap", "--after", "frontend") == ["tap", "cached"]
    return peer


def has_proposal(server):
    """By the route table's epoch; see xseg/layout/route_table.hpp."""
    with open(server.folder / "control", "rb") as control:
        return struct.unpack("=64xI", control.read(68))[0] % 2 == 1


@contextlib.contextmanager
def tables_locked(server):
    with open(server.folder / "control", "r+b") as control:
        fcntl.lockf(control, fcntl.LOCK_EX, 1, 1)  # Control::kTablesByte.
        yield


def wait_until_requests_wait_for(programs, server, port):
    wait_until(lambda: any(programs.report(server.name)[port]["requests"][where]
                           for where in ("queued", "held")))


@pytest.mark.threaded
def test_plugs_unplugs_and_reroutes_lose_nothing(server, traffic, join, xseg, programs):
    join(server.name, "tap", "a", "--threads", 3)
    join(server.name, "tap", "b", "--threads", 2)
    for change, route in 2 * [(["plug", "a", "--after", "frontend"], ["a", "cached"]),
                              (["plug", "b", "--after", "a"], ["a", "b", "cached"]),
                              (["set-next", "frontend", "b"], ["b", "cached"]),
                              (["set-next", "frontend", "a"], ["a", "b", "cached"]),
                              (["unplug", "a"], ["b", "cached"]),
                              (["unplug", "b"], ["cached"])]:
        assert xseg(*change) == route
        traffic.wait_for_progress()
    ports = programs.report(server.name)
    assert ports["a"]["meters"]["requests"] > 0 and ports["b"]["meters"]["requests"] > 0
    programs.xseg("verify", server.name)


@pytest.mark.threaded
def test_a_peer_that_is_told_to_stop_unplugs_itself_and_gives_up_its_port(
        server, traffic, join, xseg, programs):
    for threads in (1, 3):
        peer = join(server.name, "tap", "tap", "--threads", threads)
        xseg("plug", "tap", "--after", "frontend")
        traffic.wait_for_progress()
        peer.stop()
        assert peer.log() == "" and programs.route(server.name) == ["cached"]
        wait_until(lambda: "tap" not in programs.report(server.name))


@pytest.mark.threaded
def test_a_successor_takes_over_a_port_that_is_plugged_in(server, traffic, tap, join, programs):
    join(server.name, "tap", "tap", "--take-over")
    assert tap.process.wait(MAX_WAIT) == 0
    traffic.wait_for_progress()
    assert programs.route(server.name) == ["tap", "cached"]
    assert "--take-over" in programs.xseg_refusal("restart", server.name, "tap")


def test_the_route_closes_over_a_peer_that_is_killed(server, traffic, tap, programs):
    traffic.wait_for_progress()
    traffic.kill(tap.pid)
    tap.process.wait()
    traffic.wait_for_progress()
    assert programs.route(server.name) == ["cached"]
    wait_until(lambda: "tap" not in programs.report(server.name))
    programs.xseg("verify", server.name)


def test_report_shows_what_a_peer_says_of_itself_even_when_unplugged(server, tap, xseg, programs):
    with server.connect() as client:
        client.get(b"user:\x1b[2J")
    xseg("unplug", "tap")
    ports = programs.report(server.name)
    assert sorted(ports) == ["cached", "frontend", "tap"]
    assert "user:" in str(ports["tap"]["details"])
    text = programs.xseg("report", server.name)
    assert "user:" in text and "\x1b" not in text
    with stopped(tap.pid):
        assert "is stalled" in programs.report(server.name)["tap"]["problem"]


@pytest.mark.threaded
def test_a_pipeline_is_built_by_hand_and_its_cached_is_swapped(programs, name, join):
    programs.xseg("create", name)
    join(name, "cached", "old", "--threads", 2)
    join(name, "cached", "new", "--threads", 3)
    port = free_port()
    join(name, "frontend", "frontend", "--next", "old", "--listen", f"127.0.0.1:{port}", "-t", 2)
    with Traffic(port) as traffic, Client(port) as client:
        for cached in ("new", "old", "new"):
            assert client.set(b"k", b"v") == b"STORED"
            with traffic.data_loss():
                programs.xseg("set-next", name, "frontend", cached)
            assert client.get(b"k") is None
            traffic.wait_for_progress()
        assert "is in use" in programs.xseg_refusal("destroy", name)
        programs.xseg("verify", name)


@pytest.mark.parametrize("end", ["stop", "kill"])
@pytest.mark.parametrize("way_back", ["set-next", "start"])
def test_a_frontend_that_starts_again_on_another_cached_never_meets_its_old_values(
        programs, name, join, end, way_back):
    programs.xseg("create", name)
    old = join(name, "cached", "old")
    join(name, "cached", "new")
    port = free_port()

    def start(cached):
        return join(name, "frontend", "frontend", "--next", cached, "--listen", f"127.0.0.1:{port}")

    def read_and_write(value):
        with Client(port) as client:
            found = client.get(b"k")
            assert client.set(b"k", value) == b"STORED"
            return found

    for cached, found, written in [("old", None, b"1"), ("old", b"1", b"2")]:
        frontend = start(cached)
        assert read_and_write(written) == found
        getattr(frontend, end)()
    frontend = start("new")
    assert read_and_write(b"3") is None
    if way_back == "start":
        getattr(frontend, end)()
        start("old")
    else:
        programs.xseg("set-next", name, "frontend", "old")
    assert read_and_write(b"4") is None
    assert "routed around" in old.log()


def test_two_pipelines_on_one_segment_keep_their_items_while_their_frontends_restart(
        programs, name, join):
    programs.xseg("create", name)
    ports = {"a": free_port(), "b": free_port()}
    for side in ports:
        join(name, "cached", f"cached-{side}")
    for expected in (None, b"v"):
        frontends = [join(name, "frontend", side, "--next", f"cached-{side}", "--listen",
                          f"127.0.0.1:{port}") for side, port in ports.items()]
        for port in ports.values():
            with Client(port) as client:
                assert client.get(b"k") == expected and client.set(b"k", b"v") == b"STORED"
        for frontend in frontends:
            frontend.stop()


def test_a_port_that_originates_requests_also_passes_them_on(server, traffic, programs):
    frontend = server.peers()["frontend"]
    assert "items" in programs.xseg("ask", server.name, "frontend", "stats")
    result = programs.run("xseg-bench", "--segment", server.name, "--target", "frontend",
                          "--op", "get", "--count", 1000, "--iodepth", 8)
    assert result.returncode == 0, result.stderr
    assert server.peers()["frontend"] == frontend


def test_a_successor_is_told_what_it_cannot_change(programs, name, join):
    programs.xseg("create", name)
    for cached in ("old", "new"):
        join(name, "cached", cached)
    first = join(name, "tap", "tap", "--next", "old")
    for program, flags, reason in [("skerry-tap", [], "another place in a pipeline"),
                                   ("skerry-cached", ["-m", 4096], "Give -m 64")]:
        result = programs.run(program, "--segment", name, "--port", "old", "--take-over", *flags)
        assert result.returncode == 1 and reason in result.stderr
    second = join(name, "tap", "tap", "--next", "new", "--take-over")
    assert first.process.wait(MAX_WAIT) == 0
    assert "keeps its route" in second.log() and programs.report(name)["tap"]["next"] == "old"


def test_a_peer_refuses_a_stale_segment_and_names_only_real_ports(start, name, programs):
    server = start("--name", name)
    unknown = programs.run("skerry-tap", "--segment", name, "--port", "me", "--next", "absent")
    assert unknown.stderr.endswith('The segment has "cached", "frontend".\n')
    server.kill()
    stale = programs.run("skerry-tap", "--segment", name)
    assert stale.returncode == 1 and "is stale" in stale.stderr


def test_a_change_that_makes_no_sense_is_refused(server, traffic, tap, join, programs):
    join(server.name, "tap", "spare")
    for (command, *arguments), reason in [
            (["plug", "nothing", "--after", "frontend"], 'no port "nothing"'),
            (["plug", "spare", "--after", "nothing"], 'no port "nothing"'),
            (["unplug", "nothing"], 'no port "nothing"'),
            (["set-next", "frontend", "nothing"], 'no port "nothing"'),
            (["restart", "nothing"], 'no port "nothing"'),
            (["plug", "tap", "--after", "frontend"], "already plugged in"),
            (["plug", "spare", "--after", "spare"], "cycle"),
            (["set-next", "tap", "tap"], "cycle"),
            (["set-next", "tap", "frontend"], "cycle"),
            (["plug", "spare", "--after", "cached"], "can have no next port"),
            (["set-next", "frontend", "spare"], "only passes them on"),
            (["unplug", "spare"], "not plugged in"),
            (["unplug", "cached"], "last peer"),
            (["destroy"], "is in use")]:
        assert reason in programs.xseg_refusal(command, server.name, *arguments)
    second = programs.run("skerry-tap", "--segment", server.name, "--port", "tap")
    assert second.returncode == 1 and f"in use by process {tap.pid}" in second.stderr
    assert programs.route(server.name) == ["tap", "cached"]


def test_tools_at_once_take_turns(server, traffic, join, programs):
    ports = ["a", "b", "c", "d"]
    for port in ports:
        join(server.name, "tap", port)
    for command, flags, plugged in (("plug", ["--after", "frontend"], ports), ("unplug", [], [])):
        tools = [programs.spawn("xseg", command, server.name, port, *flags) for port in ports]
        assert [tool.communicate(timeout=MAX_WAIT)[1] for tool in tools] == [""] * len(ports)
        assert sorted(programs.route(server.name)[:-1]) == plugged


def quick_refusal(programs, *command):
    """On a busy machine, a peer may have the tables locked for all of so short a timeout."""
    def reason():
        said = programs.xseg_refusal(*command, "--timeout", "50ms")
        return "tables locked" not in said and said

    return wait_until(reason)


def test_a_drain_that_cannot_finish_keeps_the_old_route(server, traffic, tap, programs):
    with stopped(server.peers()["cached"]):
        wait_until_requests_wait_for(programs, server, "cached")
        reason = quick_refusal(programs, "unplug", server.name, "tap")
    assert "the old route stays" in reason and '"cached" is stalled' in reason
    traffic.wait_for_progress()
    assert programs.route(server.name) == ["tap", "cached"]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_peers_finish_a_change_that_a_tool_left_halfway(server, traffic, tap, programs, number):
    with stopped(server.peers()["cached"]):
        wait_until_requests_wait_for(programs, server, "cached")
        # Reclaiming the port that a report used would drop the proposal.
        wait_until(lambda: not programs.xseg_json("recover", server.name)["in_use"])
        tool = programs.spawn("xseg", "unplug", server.name, "tap", "--timeout", MAX_WAIT)
        wait_until(lambda: has_proposal(server))
        with tables_locked(server):
            tool.send_signal(number)
    with tool:
        try:
            traffic.wait_for_progress()
            assert programs.route(server.name) == ["cached"]
        finally:
            tool.send_signal(signal.SIGCONT)
    assert tool.returncode == (0 if number == signal.SIGSTOP else -number)


def test_a_tool_that_is_paused_with_the_tables_locked_blocks_only_tools(
        server, traffic, tap, xseg, programs):
    with tables_locked(server):
        assert holds_table_lock(os.getpid()) and not holds_table_lock(server.process.pid)
        for command in (["unplug", server.name, "tap"], ["recover", server.name]):
            assert "tables locked" in programs.xseg_refusal(*command, "--timeout", "20ms")
        traffic.wait_for_progress()
    assert xseg("unplug", "tap") == ["cached"]


@pytest.mark.unsanitized
def test_tools_and_peers_work_from_another_pid_namespace(server, traffic, join, xseg, programs):
    sidecar = namespace("--pid --fork --kill-child --mount-proc")
    tap = join(server.name, "tap", "tap", wrapper=sidecar)
    assert xseg("plug", "tap", "--after", "frontend", wrapper=sidecar) == ["tap", "cached"]
    xseg("verify", wrapper=sidecar)
    strangers = [name for name, port in programs.report(server.name).items()
                 if port["other_pid_namespace"]]
    assert strangers == ["tap"]
    traffic.kill(*children_of(tap.pid))
    tap.process.wait()
    traffic.wait_for_progress()
    assert programs.route(server.name) == ["cached"]


@needs_root
@pytest.mark.unsanitized
def test_root_runs_a_peer_on_another_users_segment(start, join, programs):
    server = start(user="nobody")
    with Traffic(server.port) as traffic:
        join(server.name, "tap", "tap", "--threads", 2)
        programs.xseg("plug", server.name, "tap", "--after", "frontend")
        traffic.wait_for_progress()
    owners = {os.lstat(file).st_uid for file in server.folder.iterdir()}
    assert owners == {pwd.getpwnam("nobody").pw_uid}
    stranger = programs.run("skerry-tap", "--segment", server.name, "--user", "daemon")
    assert stranger.returncode == 1 and "Run as that user, or as root." in stranger.stderr


def test_a_dead_frontends_writes_are_not_overtaken_along_a_new_route(server, tap, xseg, programs):
    frontend = server.peers()["frontend"]
    with server.connect() as first, stopped(tap.pid):
        first.send(store_command(b"k", b"old"))
        wait_until_requests_wait_for(programs, server, "tap")
        os.kill(frontend, signal.SIGKILL)
        wait_until(lambda: server.peers()["frontend"] != frontend)
        xseg("set-next", "frontend", "cached")
        second = server.connect()
        second.send(store_command(b"k", b"new"))
        wait_until(lambda: programs.report(server.name)["frontend"]["meters"]["requests"] == 2)
    with second:
        assert second.line() == b"STORED"
        wait_until(lambda: programs.report(server.name)["tap"]["counters"]["sets"] == 1)
        assert second.get(b"k") == b"new"


@pytest.mark.parametrize("has_upstream", [True, False])
def test_a_port_is_not_moved_while_a_dead_frontends_request_is_beyond_it(
        programs, name, join, has_upstream):
    """Plugged in further down, it would wait for that request, which would be waiting for it."""
    programs.xseg("create", name)
    cached = join(name, "cached", "cached")
    join(name, "tap", "far", "--next", "cached")
    join(name, "tap", "near", "--next", "far")
    port = free_port()
    frontend = join(name, "frontend", "frontend", "--next", "near", "--listen", f"127.0.0.1:{port}")
    cached.kill()
    wait_until(lambda: programs.report(name)["cached"]["state"] == "dead")
    with Client(port) as client:
        client.send(store_command(b"k", b"v"))
        wait_until(lambda: programs.report(name)["far"]["counters"]["sets"] == 1)
    frontend.kill()
    join(name, "frontend", "frontend", "--next", "near" if has_upstream else "far",
         "--listen", f"127.0.0.1:{port}")
    changes = [("unplug", name, "near")] * has_upstream + [("plug", name, "near", "--after", "far")]
    assert "the old route stays" in quick_refusal(programs, *changes[0])

    join(name, "cached", "cached")
    for change in changes:
        programs.xseg(*change)
    assert programs.route(name) == ["far", "near", "cached"]
    with Client(port) as client:
        assert client.get(b"k") == b"v"
