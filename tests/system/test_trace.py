"""`xseg trace`, on live servers."""

import base64
import csv
import os
import re
import signal
import subprocess
import time
from urllib.parse import unquote_to_bytes

import pytest

from harness import MAX_WAIT, Process, is_running, stopped, store_command, wait_until
from links import LinkEnd

TIMES = [f"{name}_ns" for name in
         ("received", "enqueued", "dequeued", "sent", "answered", "returned", "replied")]


class Trace(Process):
    """A running `xseg trace`. Sampling is on once the constructor returns."""

    def __init__(self, server, flags):
        super().__init__([server.programs.folder / "xseg", "trace", server.name, *flags],
                         stdout=subprocess.PIPE)
        self.rows = csv.DictReader(self.process.stdout, strict=True)
        assert self.rows.fieldnames, self.log()

    def take(self, count):
        return [next(self.rows) for _ in range(count)]

    def rest(self):
        rows = list(self.rows)
        assert self.process.wait(MAX_WAIT) == 0, self.log()
        return rows


@pytest.fixture
def trace(start):
    traces = []

    def start_one(server, *flags):
        traces.append(Trace(server, flags))
        return traces[-1]

    yield start_one
    for each in traces:
        each.kill()


def times_of(row):
    return [int(row[name]) for name in TIMES if row[name]]


def ports_of(row):
    return [stop.split(":")[0] for stop in row["path"].split()]


def is_sampling(server):
    """A thread has the trace file mapped for as long as it samples."""
    with open(f"/proc/{server.peers()['frontend']}/maps") as maps:
        return f"{server.folder}/trace" in maps.read()


def get_many(client, count):
    for _ in range(count // 100):
        client.send(b"get" + b" k" * 100 + b"\r\n")
        client.values()


@pytest.mark.threaded
def test_each_request_gives_a_row_with_its_hops_in_order(start, join, trace):
    server = start("-t", 2)
    join(server.name, "tap", "tap")
    server.programs.xseg("plug", server.name, "tap", "--after", "frontend")
    tool = trace(server, "--sample", 1, "--count", 5)
    with server.connect() as client:
        client.set(b"a", bytes(100_000))
        client.get(b"b")
        client.ask(b"incr a 1\r\n")
        client.ask(b"append c 0 0 1\r\nx\r\n")
        client.send(b"delete a noreply\r\n")
        rows = tool.rest()
    assert [(row["op"], row["status"], row["ok"]) for row in rows] == [
        ("set", "ok", "1"), ("get", "not found", "1"), ("incr", "not numeric", "0"),
        ("append", "not stored", "1"), ("delete", "ok", "1")]
    for row in rows:
        assert (row["origin"], ports_of(row), row["port"]) == (
            "frontend", ["tap", "cached"], "cached")
        assert [name for name in TIMES if not row[name]] == ["sent_ns"] and "key" not in row
        assert times_of(row) == sorted(set(times_of(row)))
        assert abs(int(row["unix_us"]) / 1e6 - time.time()) < MAX_WAIT
    assert "wrote 5 samples, dropped 0" in tool.log()
    assert not (server.folder / "trace").exists()


def test_the_proxy_and_a_bridge_say_when_they_sent(start, join, backends, proxied, trace):
    far = LinkEnd(start(), join).listen()
    near = LinkEnd(start("--request-timeout", MAX_WAIT), join).dial(far.link_port)
    near.route_clients_across().wait_for_link()
    for server, port in (proxied(backends(1)), "proxy"), (near.server, "bridge"):
        tool = trace(server, "--sample", 1, "--count", 2)
        with server.connect() as client:
            assert client.set(b"k", b"v") == b"STORED" and client.get(b"k") == b"v"
            rows = tool.rest()
        assert [(row["op"], row["port"]) for row in rows] == [("set", port), ("get", port)]
        for row in rows:
            assert all(row[name] for name in TIMES) and times_of(row) == sorted(times_of(row))
            assert int(row["sent_ns"]) < int(row["answered_ns"])


def test_one_request_in_a_hundred_is_sampled_until_ctrl_c(start, trace):
    server = start("-t", 1)
    tool = trace(server)
    with server.connect() as client:
        get_many(client, 5000)
        rows = tool.take(50)
    tool.process.send_signal(signal.SIGINT)
    assert tool.rest() == [] and {row["one_in"] for row in rows} == {"100"}


def test_a_volume_a_store_and_a_library_client_are_traced(disk, trace):
    served = disk()
    tool = trace(served.server, "--sample", 1)
    with served.connect() as volume:
        volume.read(0, 4096)
    result = served.programs.run("skerry-visits", served.name)
    assert result.returncode == 0, result.stderr
    wanted = {("nbd", "read", "cached"), ("cached", "read", "filed"),
              ("client", "incr", "cached filed")}
    while wanted:
        row = next(tool.rows)
        assert times_of(row) == sorted(times_of(row)) and row["replied_ns"]
        wanted.discard((row["origin"].rstrip("-0123456789"), row["op"], " ".join(ports_of(row))))


def test_the_wait_for_a_server_lies_between_sent_and_answered(backends, proxied, trace):
    [backend] = backends(1)
    server = proxied([backend])
    with server.connect() as client:
        client.set(b"k", b"v")
        tool = trace(server, "--sample", 1, "--count", 2)
        client.get(b"k")
        client.ask(b"delete k\r\n")
        for row in tool.rest():
            assert row["port"] == "proxy" and len(times_of(row)) == len(TIMES)
            assert times_of(row) == sorted(times_of(row))


def test_keys_stay_text(start, trace):
    server = start()
    keys = [b"user:1/a", b"=cmd|'x'!A1", b"+1", b"-1", b"@SUM(A1)", b'a,"b";c', b"007", b"100%",
            b"two words\r\n\t\0\xff", b"\xfe" * 180]
    tool = trace(server, "--sample", 1, "--keys", "--count", len(keys))
    with server.connect() as client:
        for key in keys:
            assert client.ask(b"mg %s b\r\n" % base64.b64encode(key)) == b"EN"
        fields = [row["key"] for row in tool.rest()]
    assert all(re.fullmatch(r"'[\w%:/.-]+", field, re.ASCII) for field in fields)
    assert [unquote_to_bytes(field[1:]) for field in fields] == keys


def test_replied_waits_for_a_client_that_does_not_read(start, trace):
    server = start("-t", 1, "-I", "20m")
    with server.connect() as slow, server.connect() as other:
        other.set(b"big", bytes(16 << 20))
        tool = trace(server, "--sample", 1, "--keys")
        slow.send(b"get big\r\n")
        assert slow.line().startswith(b"VALUE big")
        other.get(b"between")
        slow.replies.read((16 << 20) + 7)
        lacked_room, between, big = sorted(
            tool.take(3), key=lambda row: (row["status"] != "needs room", row["key"]))
    assert (lacked_room["key"], between["key"], big["key"]) == ("'big", "'between", "'big")
    assert int(big["returned_ns"]) < int(between["received_ns"]) < int(big["replied_ns"])


def test_a_request_that_times_out_is_a_failure(start, trace):
    server = start("--request-timeout", "100ms")
    tool = trace(server, "--sample", 1, "--count", 1)
    with server.connect() as client, stopped(server.peers()["cached"]):
        assert b"timed out" in client.set(b"k", b"v")
        [row] = tool.rest()
    assert (row["status"], row["ok"], row["dequeued_ns"]) == ("timed out", "0", "")
    assert int(row["replied_ns"]) - int(row["received_ns"]) > 90e6


def test_a_trace_goes_on_while_peers_are_killed(start, trace):
    server = start("-t", 1)
    tool = trace(server, "--sample", 1, "--keys")
    for victim in "cached", "frontend":
        os.kill(pid := server.peers()[victim], signal.SIGKILL)
        wait_until(lambda: not is_running(pid))
        with server.connect() as client:
            client.ask(store_command(victim.encode(), b"v"))
            assert next(tool.rows)["key"] == "'" + victim
    server.stop()
    assert tool.rest() == [] and "the segment has ended" in tool.log()


def test_output_that_blocks_costs_samples_and_they_are_counted(start, trace):
    server = start("-t", 1)
    tool = trace(server, "--sample", 1)
    with server.connect() as client:
        get_many(client, 10_000)  # Nobody reads the pipe meanwhile.
        client.ask(b"version\r\n")
    tool.process.terminate()
    rows = tool.rest()
    assert len(rows) < 10_000
    assert f"wrote {len(rows)} samples, dropped {10_000 - len(rows)}." in tool.log()


def test_sampling_ends_by_itself_when_the_tool_is_stopped_or_killed(start, trace, tmp_path):
    servers = [start("-t", 1), start("-t", 1)]
    tools = [trace(server, "--sample", 1, "--keys") for server in servers]
    wait_until(lambda: all(map(is_sampling, servers)))
    (tmp_path / "kept.csv").write_text("kept")
    with stopped(tools[0].process.pid):
        tools[1].kill()
        wait_until(lambda: not any(map(is_sampling, servers)))
        refusal = servers[0].programs.xseg_refusal("trace", servers[0].name, "-o",
                                                   tmp_path / "kept.csv")
    assert f"process {tools[0].process.pid} is already tracing" in refusal
    assert (tmp_path / "kept.csv").read_text() == "kept"

    tools[1] = trace(servers[1], "--sample", 1, "--keys")
    for server, tool in zip(servers, tools):
        wait_until(lambda: is_sampling(server))
        with server.connect() as client:
            client.get(b"later")
            assert next(tool.rows)["key"] == "'later"
    assert "sampling was off for" in tools[0].log()


def test_a_trace_ends_on_time_and_names_what_is_wrong(start, programs, tmp_path):
    name = start().name
    assert programs.xseg("trace", name, "--duration", "50ms", "-o", tmp_path / "t.csv") == ""
    assert (tmp_path / "t.csv").read_text().startswith("version,")
    assert "No space left" in programs.xseg_refusal("trace", name, "-o", "/dev/full")
    assert "No such file" in programs.xseg_refusal("trace", name, "-o", tmp_path / "no" / "t.csv")
    assert "there is no segment" in programs.xseg_refusal("trace", name + "-not")
    result = programs.run("xseg", "trace", name, "--sample", 0)
    assert result.returncode == 64 and "--sample" in result.stderr
