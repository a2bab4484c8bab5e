"""What --http serves: metrics, health checks, and the events that they and the log tell of."""

import contextlib
import os
import re
import signal
import socket

import pytest

from harness import MAX_WAIT, accepts, free_port, needs_root, network_of, stopped, wait_until
from links import LinkEnd
from rings import SHORT_LEASE
from monitor_client import Monitor

OK = (200, "ok\n")
TIMED_OUT = "a request through the pipeline failed: timed out"


@pytest.fixture
def monitor():
    return Monitor()


def lines_with(server, text):
    return wait_until(lambda: server.log().count(text))


def exchange(monitor, request):
    with socket.create_connection((monitor.host, monitor.port), MAX_WAIT) as caller:
        caller.sendall(request)
        return caller.makefile("rb").read()


def test_metrics_count_what_clients_did(start, monitor):
    server = start("-m", 16, "-t", 2, *monitor.flags)
    assert f"{monitor.host}:{monitor.port} (HTTP)" in server.start_line
    with server.connect() as client:
        assert client.set(b"a", b"1") == client.set(b"b", b"2") == b"STORED"
        assert [client.get(key) for key in (b"a", b"a", b"c")] == [b"1", b"1", None]
        wait_until(lambda: monitor.ask("/healthz") == monitor.ask("/readyz") == OK)
        expected = {'frontend_get_hits_total{port="frontend"}': 2,
                    'frontend_get_misses_total{port="frontend"}': 1,
                    'frontend_connections{port="frontend"}': 1,
                    'cached_items{port="cached"}': 2,
                    'cached_stored_total{port="cached"}': 2,
                    'cached_limit_bytes{port="cached"}': 16 << 20,
                    'port_up{port="cached"}': 1,
                    'port_info{port="frontend",kind="frontend",next="cached"}': 1}
        wait_until(lambda: expected.items() <= monitor.metrics().items())
    assert monitor.metrics()['port_latency_seconds_sum{port="cached"}'] > 0
    monitor.check_metrics()


@pytest.mark.unsanitized
def test_every_kind_of_peer_gives_valid_metrics(disk, join, monitor):
    server = disk("--lua", *monitor.flags).server
    join(server.name, "tap", "Odd.name-1")
    wait_until(lambda: monitor.ask("/healthz") == OK)
    kinds = {name.partition("_")[0] for name in monitor.metrics()}
    assert kinds >= {"cached", "filed", "frontend", "nbd", "scriptd", "tap", "monitor"}
    monitor.check_metrics()


@pytest.mark.unsanitized
@pytest.mark.parametrize("mode", ["server", "ring", "flash", "proxy"])
def test_no_help_line_is_a_placeholder(disk, new_ring, start, backends, proxied, join, monitor,
                                       tmp_path, mode):
    if mode == "server":
        join(disk("--lua", *monitor.flags).server.name, "tap", "tap")
        kinds = {"cached", "filed", "frontend", "monitor", "nbd", "scriptd", "tap"}
    elif mode == "flash":
        start("-o", f"ext_path={tmp_path}/flash:256m", "--reserve", "a=1m", *monitor.flags)
        kinds = {"cached", "filed", "frontend", "monitor", "prefix"}
    elif mode == "proxy":
        proxied(backends(1), *monitor.flags)
        kinds = {"frontend", "monitor", "proxy"}
    else:
        new_ring().add(*monitor.flags, "--dns", free_port(), "--dns-name", "cache.test")
        kinds = {"cached", "dns", "frontend", "monitor", "replicator", "synapsed"}
    wait_until(lambda: kinds <= {name.partition("_")[0] for name in monitor.metrics()})
    text = monitor.ask("/metrics")[1]
    helps = dict(re.findall(r"^# HELP skerry_(\S+) (.*)$", text, re.M))
    assert helps.keys() == set(re.findall(r"^# TYPE skerry_(\S+)", text, re.M))
    for name, line in helps.items():
        assert not re.match(r"The counter \S+ of a ", line), name
        assert re.fullmatch(r"\S+( \S+)+\.", line.partition(" Unit: ")[0]), name
        if name.partition("_")[0] in kinds - {"prefix"}:
            assert re.fullmatch(r".+\. Unit: .+\.", line), name
    monitor.check_metrics()


def test_latencies_and_client_errors_are_counted_and_outlive_the_frontend(start, monitor):
    def counts():
        return {kind: count for name, count in monitor.metrics().items() if count for kind in
                re.findall(r'^command_duration_seconds_count{port="frontend",kind="(.*)"}', name)}

    server = start(*monitor.flags)
    with server.connect() as client:
        assert client.set(b"a", b"x") == b"STORED" and client.get(b"a") == client.get(b"a") == b"x"
        assert client.ask(b"incr a 1\r\n").startswith(b"CLIENT_ERROR")
        assert client.ask(b"delete a\r\n") == b"DELETED" and client.ask(b"no\r\n") == b"ERROR"
    expected = {"get": 2, "store": 1, "arithmetic": 1, "delete": 1, "other": 1}
    wait_until(lambda: counts() == expected)
    os.kill(server.peers()["frontend"], signal.SIGKILL)
    wait_until(lambda: monitor.metrics()['port_restarts_total{port="frontend"}'] == 1)
    assert counts() == expected
    assert monitor.metrics()['frontend_client_errors_total{port="frontend"}'] == 2


def test_each_reserved_prefix_has_metrics(start, monitor):
    def of_prefixes():
        return {name: value for name, value in monitor.metrics().items() if "prefix=" in name}

    server = start("-m", 16, "--reserve", 'a:"=1m', "--reserve", "b=2m", *monitor.flags)
    with server.connect() as client:
        assert client.set(b'a:"1', b"x" * 1000) == b"STORED"
    wait_until(lambda: of_prefixes().get(r'prefix_items{prefix="a:\""}') == 1)
    assert of_prefixes()[r'prefix_used_bytes{prefix="a:\""}'] > 1000
    assert {'prefix_reserved_bytes{prefix="b"}': 2 << 20, 'prefix_items{prefix="b"}': 0,
            'prefix_evictions_total{prefix="b"}': 0}.items() <= of_prefixes().items()
    monitor.check_metrics()


def test_the_status_keeps_its_last_answers_while_a_peer_is_paused(start, monitor):
    server = start(*monitor.flags)
    answered = wait_until(lambda: monitor.status()["answered_ms"]["tap"])
    with stopped(server.peers()["cached"]):
        status = monitor.status()
        assert "cached is stalled" in status["unhealthy"] and status["unready"]
        assert answered <= status["answered_ms"]["tap"] == monitor.status()["answered_ms"]["tap"]


@pytest.mark.parametrize("port", ["frontend", "cached"])
def test_health_fails_while_a_peer_is_paused(start, monitor, port):
    server = start(*monitor.flags)
    with stopped(server.peers()[port]):
        status, reason = monitor.ask("/healthz")
        assert status == 503 and reason.startswith(TIMED_OUT)
        wait_until(lambda: f"{port} is stalled" in reason or port in monitor.ask("/healthz")[1])
        assert monitor.metrics()[f'port_up{{port="{port}"}}'] == 0
    wait_until(lambda: monitor.ask("/healthz") == OK)


def test_health_covers_a_peer_that_was_plugged_in(start, join, programs, monitor):
    server = start(*monitor.flags)
    tap = join(server.name, "tap", "tap")
    programs.xseg("plug", server.name, "tap", "--after", "frontend")
    with stopped(tap.pid):
        status, reason = monitor.ask("/readyz")
        assert status == 503 and reason.startswith(TIMED_OUT)
    wait_until(lambda: monitor.ask("/readyz") == OK)


def test_each_restart_is_logged_and_counted(start, monitor):
    server = start(*monitor.flags)
    for port in ("cached", "frontend", "monitor"):
        pid = server.peers()[port]
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: server.peers()[port] != pid)
        wait_until(lambda: monitor.ask("/healthz") == OK)
        assert monitor.metrics()[f'port_restarts_total{{port="{port}"}}'] == 1
        assert lines_with(server, port) == 1


def test_the_monitor_is_upgraded_and_outlives_upgrades(start, programs, monitor):
    server = start(*monitor.flags)
    for port in ("frontend", "monitor"):
        programs.xseg("restart", server.name, port)
        wait_until(lambda: monitor.ask("/healthz") == OK)
        assert monitor.metrics()[f'port_restarts_total{{port="{port}"}}'] == 1


def test_each_change_of_routes_is_logged_and_counted(start, join, programs, monitor):
    server = start(*monitor.flags)
    tap = join(server.name, "tap", "tap")
    programs.xseg("plug", server.name, "tap", "--before", "cached")
    programs.xseg("unplug", server.name, "tap")
    programs.xseg_refusal("unplug", server.name, "tap")
    programs.xseg("set-next", server.name, "tap", "cached")
    programs.xseg("plug", server.name, "tap", "--after", "frontend")
    tap.kill()
    lines_with(server, "has died")
    said = ["tap was plugged in before cached", "tap was unplugged from before cached",
            "tap was routed to cached", "tap was plugged in before cached",
            "tap has died, and its requests go straight to cached"]
    assert [line.partition("warning: ")[2] for line in server.log().splitlines()] == said
    assert [change["text"] for change in monitor.status()["route_changes"]] == said
    counts = {f'route_changes_total{{change="{change}"}}': count
              for change, count in {"plug": 2, "unplug": 1, "set_next": 1, "death": 1}.items()}
    assert counts.items() <= monitor.metrics().items()


def test_an_ejection_is_logged_and_counted(backends, proxied, monitor):
    lost, kept = backends(2)
    proxy = proxied([lost, kept], "-t", 2, *monitor.flags)
    lost.stop()
    proxy.wait_until_out(lost)
    wait_until(lambda: monitor.metrics()['proxy_ejections_total{port="proxy"}'] == 1)
    assert lines_with(proxy, "is ejected") == 1
    wait_until(lambda: monitor.ask("/readyz") == OK)
    monitor.check_metrics()
    kept.stop()
    wait_until(lambda: monitor.ask("/readyz") == (503, "none of its servers is up\n"))
    wait_until(lambda: monitor.ask("/healthz") == OK)


def test_a_server_that_is_down_from_the_start_shows(backends, proxied, monitor):
    lost, kept = backends(2)
    lost.stop()
    proxy = proxied([lost, kept], "-t", 2, *monitor.flags, waits=False)
    expected = {f'proxy_{name}{{port="proxy"}}': count
                for name, count in {"ejections_total": 1, "servers": 2, "servers_down": 1}.items()}
    wait_until(lambda: expected.items() <= monitor.metrics().items())
    assert lines_with(proxy, "is ejected") == 1


def test_another_hosts_failure_fails_only_the_readiness(start, join, monitor):
    far = LinkEnd(start("-t", 1), join).listen()
    near = LinkEnd(start("-t", 1, *monitor.flags), join)
    near.dial(far.link_port, "--link-timeout", "2s").route_clients_across()
    wait_until(lambda: monitor.ask("/readyz") == OK)
    far.bridge.stop()
    wait_until(lambda: monitor.ask("/readyz") == (503, "unavailable\n"))
    wait_until(lambda: monitor.ask("/healthz") == OK)


@pytest.mark.parametrize("flag", ["--http", "-l"])
def test_a_mistyped_port_is_a_wrong_setting(programs, flag):
    result = programs.run("skerry", flag, "127.0.0.1:99999", "--check-config")
    assert result.returncode == 64 and "there is no port" in result.stderr


def test_a_port_that_is_taken_is_refused_by_its_flag(refusal):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        assert "choose another with --http" in refusal("--http", holder.getsockname()[1])


def test_a_split_and_a_failover_are_logged_and_counted(new_ring, monitor):
    ring = new_ring("--cells", 1, lease=SHORT_LEASE)
    first = ring.add(*monitor.flags)
    second = ring.add()
    wait_until(lambda: monitor.metrics()['replicator_splits_total{port="replicator"}'] == 1)
    assert lines_with(first, "has joined") == 1
    drawn = wait_until(lambda: monitor.status()["ring"])["nodes"]
    assert {node["id"]: (node["address"], int(node["first"], 16), int(node["last"], 16))
            for node in drawn} == ring.layout()
    monitor.check_metrics()
    second.crash()
    wait_until(lambda: monitor.metrics()['replicator_failovers_total{port="replicator"}'] == 1)
    assert lines_with(first, "is lost") == 1
    wait_until(lambda: monitor.ask("/readyz") == OK)


def test_a_node_is_not_ready_while_it_joins_or_leaves(new_ring, monitor):
    ring = new_ring()
    first = ring.add()
    with first.paused("cached"):
        second = ring.start(*monitor.flags)
        wait_until(lambda: monitor.ask("/healthz") == OK)
        wait_until(lambda: "join" in monitor.ask("/readyz")[1])
        assert monitor.ask("/readyz")[0] == 503
    ring.wait_for_health(2)
    wait_until(lambda: monitor.ask("/readyz") == OK)
    with first.paused("cached"):
        second.process.terminate()
        wait_until(lambda: monitor.ask("/readyz") == (503, "it is leaving the ring\n"))
    assert second.process.wait(MAX_WAIT) == 0 and not accepts(monitor.port)


def test_slow_http_clients_block_nobody(start, monitor):
    server = start(*monitor.flags)
    with contextlib.ExitStack() as stack, server.connect() as client:
        for number in range(300):  # More than it keeps.
            caller = stack.enter_context(socket.socket())
            caller.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            caller.connect((monitor.host, monitor.port))
            caller.sendall(b"GET /metrics HTTP/1.1\r\n" + b"\r\n" * (number % 10 == 0))
        wait_until(lambda: monitor.ask("/healthz") == OK)
        with stopped(server.peers()["monitor"]):
            assert client.set(b"key", b"value") == b"STORED" and client.get(b"key") == b"value"


def test_concurrent_http_clients_share_one_survey(start, monitor):
    server = start(*monitor.flags)
    with contextlib.ExitStack() as stack:
        with stopped(server.peers()["monitor"]):
            callers = [stack.enter_context(socket.create_connection((monitor.host, monitor.port)))
                       for _ in range(100)]
            for caller in callers:
                caller.sendall(b"GET /status.json HTTP/1.1\r\n\r\n")
        assert all(caller.recv(12, socket.MSG_WAITALL) == b"HTTP/1.1 200" for caller in callers)
    assert monitor.metrics()['monitor_probes_total{port="monitor"}'] < 20


def test_bad_requests_are_told_why(start, monitor):
    start(*monitor.flags)
    assert monitor.ask("/metric")[0] == monitor.ask("/../../etc/passwd")[0] == 404
    assert monitor.ask("/healthz", "POST")[0] == monitor.ask("/", "DELETE")[0] == 405
    assert monitor.ask("/", "HEAD") == (200, "")
    assert monitor.ask("/?x=1", Range="bytes=0-0,5-9") == monitor.ask("/")
    for request in (b"get key\r\n\r\n", b"GET / HTTP/1.1\n\n", b"GET / HTTP/9\r\n\r\n"):
        reply = exchange(monitor, request)
        assert reply.startswith(b"HTTP/1.1 400") and reply.endswith(b"that was no request.\n")
    reply = exchange(monitor, b"GET /" + b"x" * (1 << 20))
    assert reply.startswith(b"HTTP/1.1 431") and reply.endswith(b"up to 8192 bytes.\n")


def test_a_port_alone_is_on_loopback(start, monitor):
    assert f"127.0.0.1:{monitor.port} (HTTP)" in start("--http", monitor.port).start_line


def test_bad_flags_are_refused(refusal):
    assert "--http-keys needs --http" in refusal("--http-keys")
    with socket.create_server(("127.0.0.1", 0)) as other:
        assert "--http" in refusal("--http", f"127.0.0.1:{other.getsockname()[1]}")


def with_a_hot_key(server, join):
    join(server.name, "tap", "tap")
    server.programs.xseg("plug", server.name, "tap", "--after", "frontend")
    with server.connect() as client:
        client.get(b"secret")


def keys_shown(monitor, **headers):
    tap = wait_until(lambda: monitor.status(**headers)["tap"])
    return [row["key"] for row in tap.get("hot_keys", [])] or tap


def test_keys_are_kept_from_a_site_that_points_its_name_at_loopback(start, join, monitor):
    with_a_hot_key(start(*monitor.flags), join)
    for host in ("localhost", "127.0.0.1:1", "[::1]:1"):
        assert keys_shown(monitor, Host=host) == ["secret"]
    for host in ("example.com", "127.example.com", "localhost.example.com:1", ""):
        assert keys_shown(monitor, Host=host) == {"withheld": True}


@needs_root
@pytest.mark.unsanitized
@pytest.mark.parametrize("flags", [[], ["--http-keys"]])
def test_keys_go_beyond_loopback_only_if_asked(start, join, flags):
    with network_of(0) as network:
        monitor = Monitor(network.address)
        with_a_hot_key(start(*monitor.flags, *flags), join)
        assert keys_shown(monitor, Host="localhost") == (["secret"] if flags else
                                                         {"withheld": True})
