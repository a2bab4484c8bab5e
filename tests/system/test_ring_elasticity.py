"""A ring that splits and shrinks by itself, and the provisioners."""

import base64
import contextlib
import http.server
import itertools
import os
import shlex
import signal
import threading
import urllib.parse
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import free_port, is_running, store_command, wait_until
from rings import contents, fill


@contextlib.contextmanager
def load(node, batches):
    """Sends one batch after another, for a `with` block. Returns a list of those that were sent."""
    is_ending, sent = threading.Event(), []

    def run():
        with node.connect() as client:
            while not is_ending.wait(0.005):
                assert client.ask(next(batches) + b"mn\r\n") == b"MN"
                sent.append(True)

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(run)
        try:
            yield sent
        finally:
            is_ending.set()
        sending.result()


def quiet_reads(keys):
    return b"".join(b"mg %s q\r\n" % key for key in keys)


def quiet_write(key, size):
    return b"ms %s %d q\r\n%s\r\n" % (key, size, bytes(size))


MISSES = itertools.repeat(quiet_reads(b"absent%d" % number for number in range(50)))
SPLIT_SOON = ("--busy-rate", 50, "--split-after", "400ms")


def size_of(ring):
    return len(ring.status()["nodes"])


def test_a_busy_ring_makes_a_local_node_and_releases_it_when_idle(new_ring, programs, tmp_path):
    folder = tmp_path / "its nodes"
    command = shlex.join([str(programs.folder / "skerry-provision-local"), "--folder", str(folder),
                          "--first-port", str(free_port())])
    # Only the new node is quick to leave.
    ring = new_ring("--max-nodes", 2, "--min-nodes", 1, *SPLIT_SOON,
                    "--provisioner", f'with() {{ {command} "$@" --leave-after 1s; }}; with')
    first = ring.add()
    items = fill(first, 20)
    try:
        with load(first, MISSES):
            ring.wait_for_health(2)
            [pid] = [int(path.read_text()) for path in folder.glob("*.pid")]
        wait_until(lambda: not is_running(pid) and not list(folder.glob("*.pid")))
        assert size_of(ring) == 1 and contents(first, items) == items
    finally:
        for path in folder.glob("*.pid"):
            os.kill(int(path.read_text()), signal.SIGTERM)


def test_evicting_what_is_read_causes_a_split_and_one_off_keys_do_not(new_ring):
    ring = new_ring("-m", 8, "--max-nodes", 2, "--split-after", "400ms", "--busy-rate", 10**9)
    first, _ = ring.add(), ring.add("--spare")
    numbers = itertools.count()

    def one_offs():
        while keys := [b"once%d" % next(numbers) for _ in range(20)]:
            yield quiet_reads(keys) + b"".join(quiet_write(key, 10_000) for key in keys)

    with load(first, one_offs()) as sent:
        wait_until(lambda: len(sent) > 300)
    with first.connect() as client:
        assert client.stats()["evictions"] > 3000 and size_of(ring) == 1

        def reads_a_large_set():
            for key in (b"again%d" % number for number in range(200)):
                if client.get(key) is None:
                    assert client.ask(store_command(key, bytes(100_000))) == b"STORED"
            return size_of(ring) == 2

        wait_until(reads_a_large_set)


@pytest.mark.parametrize("trouble", ["exit 3", "sleep 1000"])
def test_a_provisioner_that_fails_or_hangs_is_retried_and_leaks_nothing(
        new_ring, tmp_path, trouble):
    calls = tmp_path / "calls"
    (script := tmp_path / "provide").write_text(
        f'echo "$1 $2" >>{calls}\nif [ "$1" = create ]; then {trouble}; fi\n')
    calls.touch()
    ring = new_ring("--max-nodes", 2, *SPLIT_SOON, "--provisioner", f"sh {script}",
                    "--provision-timeout", "1s")
    first = ring.add()
    with load(first, MISSES):
        wait_until(lambda: calls.read_text().count("create") >= 2)

    def has_released_all():
        lines = [line.split() for line in calls.read_text().splitlines()]
        return {name for verb, name in lines if verb == "create"} <= {
            name for verb, name in lines if verb == "release"}

    wait_until(has_released_all)
    assert "the provisioner failed to create" in first.log()


@pytest.mark.unsanitized
def test_a_split_says_that_its_provisioner_has_failed(new_ring):
    ring = new_ring("--provisioner", "false")
    ring.add()
    result = ring.run("split", "1")
    assert result.returncode == 1 and "the provisioner of node 1 has failed" in result.stderr
    assert "has yet to release" in ring.admin("status")


class Ec2(http.server.BaseHTTPRequestHandler):
    """A stand-in for the three calls that the provisioner makes. Its instances are real nodes."""

    def do_POST(self):
        form = dict(urllib.parse.parse_qsl(
            self.rfile.read(int(self.headers["Content-Length"])).decode()))
        body = f"<Response>{getattr(self, form['Action'])(form)}</Response>".encode()
        self.send_response(200)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    @staticmethod
    def listing(names):
        items = "".join(f"<item><instanceId>i-{name}</instanceId></item>" for name in names)
        return f"<instancesSet>{items}</instancesSet>"

    def RunInstances(self, form):
        assert form["LaunchTemplate.LaunchTemplateName"] == "cache" and form["MaxCount"] == "1"
        [line] = [line for line in base64.b64decode(form["UserData"]).decode().splitlines()
                  if line.startswith("skerry ")]
        _, *addresses, flags = line.split(" ", 5)
        assert addresses == ["-l", '"$ip"', "--ring-listen", '"$ip"']
        port, ring_port = free_port(), free_port()
        self.server.instances[form["ClientToken"]] = self.server.boot(
            "--ring-listen", f"127.0.0.1:{ring_port}", *shlex.split(flags), port=port)
        return self.listing([form["ClientToken"]])

    def DescribeInstances(self, form):
        assert form["Filter.1.Name"] == "client-token"
        found = {form["Filter.1.Value.1"]} & self.server.instances.keys()
        if next(self.server.descriptions) < 2:  # The service is only eventually consistent.
            found = set()
        return f"<reservationSet><item>{self.listing(found)}</item></reservationSet>"

    def TerminateInstances(self, form):
        self.server.instances.pop(name := form["InstanceId.1"][2:]).stop()
        return self.listing([name])


@pytest.mark.unsanitized
def test_the_ec2_provisioner_against_a_stand_in(new_ring, programs, start):
    with http.server.HTTPServer(("127.0.0.1", 0), Ec2) as service:
        service.instances, service.boot, service.descriptions = {}, start, itertools.count()
        threading.Thread(target=service.serve_forever, daemon=True).start()
        environment = {"PATH": "/usr/bin:/bin", "AWS_EC2_METADATA_DISABLED": "true",
                       "AWS_ACCESS_KEY_ID": "none", "AWS_SECRET_ACCESS_KEY": "none",
                       "AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}
        ring = new_ring("--provisioner", shlex.join([
            str(programs.folder / "skerry-provision-ec2"), "--launch-template", "cache", "--region",
            "none", "--endpoint-url", f"http://127.0.0.1:{service.server_port}"]))
        first = ring.add(env=environment)
        items = fill(first, 100)
        ring.admin("split", 1)
        assert size_of(ring) == 2 and len(service.instances) == 1
        ring.admin("leave", 2)
        wait_until(lambda: not service.instances)
        assert contents(first, items) == items
        service.shutdown()
