"""What the `xseg` tool shows, makes and repairs. test_rewire.py has the changes of route."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess
from pathlib import Path

import pytest

from harness import (MAX_WAIT, Client, free_port, is_running, namespace, needs_root, small_shm,
                     stopped, store_command, wait_until)
from traffic import Traffic


def listed(programs, name, **options):
    segments = programs.xseg_json("list", **options)["segments"]
    return {segment["name"]: segment for segment in segments}.get(name, {})


def state_of(programs, name):
    return listed(programs, name).get("state")


def drawing_of(programs, name):
    return programs.xseg("report", name).split("\n\n")[1].splitlines()


def wait_for_queue(programs, name, port, length):
    wait_until(lambda: programs.report(name)[port]["requests"]["queued"] == length)


def test_report_shows_the_pipeline_and_its_counters(start, programs):
    server = start()
    with server.connect() as client:
        client.set(b"k", b"v")
        client.get(b"k")
    ports = programs.report(server.name)
    assert [(port["name"], port["kind"], port["next"]) for port in ports.values()] == [
        ("frontend", "frontend", "cached"), ("cached", "cached", None)]
    assert all(is_running(port["pid"]) for port in ports.values())
    assert ports["cached"]["traits"] == ["holds_state", "ends_route"]
    assert ports["cached"]["meters"]["requests"] == 1
    assert [ports["frontend"]["meters"][name] for name in ("requests", "direct_reads")] == [2, 1]
    assert ports["frontend"]["counters"]["get_hits"] == 1
    wait_until(lambda: programs.report(server.name)["cached"]["counters"]["items"] == 1)
    assert drawing_of(programs, server.name) == ["frontend -> cached"]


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
    for command in ("report", "top", "verify", "recover", "destroy"):
        result = programs.run("xseg", command, name)
        assert result.returncode == 1 and f'no segment "{name}"' in result.stderr


def test_a_second_cached_cannot_take_the_port_or_its_items(start, programs):
    server = start()
    with server.connect() as client:
        client.set(b"k", b"v")
        result = programs.run("skerry-cached", "--segment", server.name)
        assert result.returncode == 1 and "Choose another --port" in result.stderr
        assert client.get(b"k") == b"v"


def test_report_draws_branches_and_unplugged_ports(start, join, programs):
    server = start()
    join(server.name, "readonly", "guard", "--next", "cached", "--threads", 3)
    join(server.name, "readonly", "spare")
    ports = [free_port(), free_port()]
    for name, port in zip(("window", "door"), ports):
        join(server.name, "frontend", name, "--next", "guard", "--listen", f"127.0.0.1:{port}")
    assert drawing_of(programs, server.name) == [
        "frontend ----------+-> cached",
        "window -+-> guard -+",
        "door ---+",
        "spare (unplugged)"]
    with server.connect() as writer, Client(ports[0]) as reader:
        writer.set(b"k", b"v" * 300_000)
        assert reader.set(b"k", b"other") == b"SERVER_ERROR request denied"
        assert reader.get(b"k") == b"v" * 300_000
        assert reader.stats()["curr_items"] == 1


def test_a_stalled_peer_is_shown_with_the_requests_that_wait_for_it(start, programs):
    server = start()
    with server.connect() as client:
        with stopped(server.peers()["cached"]):
            client.send(b"delete a\r\ndelete b\r\ndelete c\r\n")
            wait_for_queue(programs, server.name, "cached", 3)
            assert drawing_of(programs, server.name) == ["frontend -> cached (stalled!)"]
            assert programs.report(server.name)["cached"]["requests"]["from"] == {"frontend": 3}
            frame = programs.xseg("top", server.name, "--count", 1, "--interval", "1ms")
            assert re.search(r"^cached +stalled .* 3 +0 .*s +frontend 3$", frame, re.M), frame
            assert programs.xseg_json("verify", server.name)["slots_in_use"] == 3
            assert "is stalled" in programs.xseg_refusal("ask", server.name, "cached", "stats")
        assert [client.line() for _ in range(3)] == [b"NOT_FOUND"] * 3


def test_ask_shows_the_answer_to_any_topic(start, programs, backends, proxied):
    server = start()
    with server.connect() as client:
        client.set(b"key", b"v")
    assert re.search(r"^items\W+1$", programs.xseg("ask", server.name, "cached", "stats"), re.M)
    assert "items" in programs.xseg_json("ask", server.name, "cached", "stats")["answer"]
    page = programs.xseg("ask", proxied(backends(1)).name, "proxy", "cachedump 0")
    assert r"\x00" in page and page.replace("\n", "").isprintable()
    assert 'the topic "tides"' in programs.xseg_refusal("ask", server.name, "cached", "tides")
    assert list(programs.report(server.name)) == ["frontend", "cached"]


def test_names_in_a_damaged_segment_stay_text(start, join, programs):
    server = start()
    join(server.name, "readonly", "XXXXmark")
    with open(server.folder / "control", "r+b") as control:
        control.seek(control.read().index(b"XXXXmark"))
        control.write(b"\x1b\x07\x9b\n")
    for view in (["report"], ["report", "--json"], ["top", "--count", 1, "--interval", "1ms"]):
        text = programs.xseg(*view, server.name)
        assert "mark" in text and text.isascii() and text.replace("\n", "").isprintable()


def test_top_gives_rates_and_ends_with_the_segment(start, programs):
    server = start()
    with programs.spawn("xseg", "top", server.name, "--json", "--interval", "20ms") as top:
        try:
            with Traffic(server.port, workers=1):
                frame = next(frame for frame in map(json.loads, top.stdout) if all(
                    port["requests_per_s"] and port["latency_us"] for port in frame["ports"]))
        finally:
            server.stop()
        assert "has ended" in top.communicate(timeout=MAX_WAIT)[1] and top.returncode == 0
    assert frame["version"] == 1
    assert [port["name"] for port in frame["ports"]] == ["frontend", "cached"]


def test_top_redraws_in_place_only_on_a_terminal(start, programs):
    command = ["top", start().name, "--count", "2", "--interval", "1ms"]
    plain = programs.xseg(*command)
    assert plain.count("frontend -> cached") == 2 and "\x1b" not in plain
    screen, terminal = pty.openpty()
    subprocess.run([programs.folder / "xseg", *command], stdout=terminal, check=True)
    os.close(terminal)
    drawn = b""
    with contextlib.suppress(OSError):  # This is how a terminal reports the end of output.
        while part := os.read(screen, 4096):
            drawn += part
    os.close(screen)
    assert drawn.count(b"\x1b[Hsegment") == 2


def test_create_refuses_a_name_that_has_a_segment(start, programs, name):
    programs.xseg("create", name)
    assert state_of(programs, name) == "idle" and programs.report(name) == {}
    for taken in (name, start().name):
        assert f"`xseg destroy {taken}`" in programs.xseg_refusal("create", taken)
        programs.xseg("verify", taken)
    assert "cannot name a segment" in programs.xseg_refusal("create", "../up")


@pytest.mark.parametrize("size", ["64k", "2m"])
def test_create_leaves_nothing_behind_if_there_is_no_room(programs, size):
    wrapper = [*small_shm(size), "sh", "-c", '"$@"; status=$?; ls /dev/shm; exit $status', "sh"]
    assert "/dev/shm" in programs.xseg_refusal("create", "tight", wrapper=wrapper)


@pytest.mark.parametrize("file, damage, stderr", [
    ("control", Path.unlink, "is not a segment"),
    ("control", lambda path: path.write_bytes(b"x" * 1_000_000), "is not a Skerry file"),
    ("control", lambda path: os.truncate(path, 5000), "is cut short"),
    ("transport", lambda path: os.truncate(path, 20), "is cut short")])
def test_a_damaged_file_is_named(programs, name, file, damage, stderr):
    programs.xseg("create", name)
    damage(Path(f"/dev/shm/skerry-{name}/{file}"))
    for command in (["verify"], ["recover"], ["unplug", "tap"]):
        assert stderr in programs.xseg_refusal(command[0], name, *command[1:])
    assert stderr in listed(programs, name)["problem"]
    report = programs.run("xseg", "report", name)
    assert stderr in report.stdout + report.stderr
    programs.xseg("destroy", name)


def test_verify_finds_what_killed_processes_left_and_recover_reclaims_it(start, programs, name):
    server = start("--name", name, "-t", 2)
    with server.connect() as client:
        os.kill(server.peers()["cached"], signal.SIGSTOP)
        wait_until(lambda: programs.report(name)["cached"]["state"] == "stalled")
        client.send(b"".join(store_command(b"k%d" % i, b"v" * 5000) for i in range(10)))
        wait_for_queue(programs, name, "cached", 10)
        server.kill()
        wait_until(lambda: {port["state"] for port in programs.report(name).values()} == {"dead"})
    verdict = programs.run("xseg", "verify", name)
    assert verdict.returncode == 1 and "10 slots" in verdict.stdout
    assert "`xseg recover`" in verdict.stdout
    reclaimed = programs.xseg_json("recover", name)["reclaimed"]
    assert {run["port"]: run["slots"] for run in reclaimed} == {"frontend": 10, "cached": 0}
    assert programs.xseg_json("verify", name)["slots_in_use"] == 0
    assert "nothing to reclaim" in programs.xseg("recover", name)


@needs_root
@pytest.mark.unsanitized
def test_a_transport_that_is_out_of_reach_is_named(start, programs):
    server = start("-m", 256, "-I", "100m", wrapper=small_shm("64m"))
    sidecar = ["nsenter", "--mount", "--target", str(server.process.pid),
               *namespace("--pid --fork --mount-proc")]
    assert "out of reach" in listed(programs, server.name, wrapper=sidecar)["problem"]
    assert "out of reach" in programs.xseg_refusal("verify", server.name, wrapper=sidecar)
    report = programs.xseg("report", server.name, wrapper=sidecar)
    assert "out of reach" in report and "frontend -> cached\n" in report
    assert report.count("in another PID namespace") == 2


@pytest.mark.parametrize("arguments", [
    [], ["report"], ["plug", "a", "b"], ["unplug", "a", "b", "--timeout", "soon"],
    ["top", "a", "--interval", 0], ["top", "a", "--count", -1]])
def test_wrong_arguments_are_told_from_failures(programs, arguments):
    result = programs.run("xseg", *arguments)
    assert result.returncode == 64 and "xseg --help" in result.stderr
