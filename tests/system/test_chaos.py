"""Checked traffic through changes of route and kills at random instants.

`--chaos N` says how many of each, and `--chaos-seed` decides the order, though not the timing.
"""

import contextlib
import os
import random
import re
import signal
import time
from collections import Counter
from pathlib import Path

import pytest

from harness import MAX_WAIT, children_of, is_running, seeded_random, wait_until
from traffic import Traffic

TAPS = ["tap1", "tap2", "tap3"]
VICTIMS = {"cached": 5, "frontend": 3, "tap": 5, "bench": 2, "tool": 5}

# A kill, or a change that a killed tool left to the peers, can make a command invalid.
BENIGN_ERROR = re.compile(r'no port "tap|"tap\d" is (dead|stalled|already plugged|not plugged)|'
                          r'only passes them on|stays with the program that it had')

# A peer retires once a successor has its port, even if that one is killed.
EXPECTED = re.compile(r"killed by signal 9|was replaced by|it is stalled|exited with status 0|"
                      r"is not taking connections over|"
                      r"was plugged in|was unplugged|was routed to|has died, and|came too fast")


def unexpected_in(log):
    return [line for line in log.splitlines() if not EXPECTED.search(line)]


def descriptors_of(pid):
    return len(os.listdir(f"/proc/{pid}/fd"))


class Chaos:
    def __init__(self, server, traffic, join, seed):
        self.server, self.programs = server, server.programs
        self.traffic, self.join = traffic, join
        self.random = seeded_random(seed)
        self.taps = {}
        self.bench = None
        self.changes = 0
        self.kills = Counter()
        self.tool_seconds = 0.01  # How long a command has taken lately.

    def step(self):
        """One command, with kills at some instant of it or just after."""
        self.restart_killed()
        command = self.choose_command()
        started = time.monotonic()
        with self.programs.spawn("xseg", command[0], self.server.name, *command[1:]) as tool:
            victims = self.random.choices(list(VICTIMS), list(VICTIMS.values()),
                                          k=self.random.choice((0, 1, 1, 1, 2)))
            if victims:
                time.sleep(self.random.uniform(0, 1.5 * self.tool_seconds))
                self.kill(set(victims), tool)
            stderr = tool.communicate(timeout=MAX_WAIT)[1]
        if tool.returncode == 0 and command[0] in ("plug", "unplug"):
            self.changes += 1
            if not victims:
                self.tool_seconds = min(time.monotonic() - started, 1.5 * self.tool_seconds)
        assert tool.returncode in (0, -signal.SIGKILL) or BENIGN_ERROR.search(stderr), (
            command, victims, stderr)
        if self.random.random() < 0.8:  # Or else the next kill may hit a recovery.
            self.traffic.wait_for_progress()

    def restart_killed(self):
        for port in TAPS:
            if port not in self.taps:
                self.taps[port] = self.join(self.server.name, "tap", port,
                                            "--threads", self.random.randint(1, 3))
        if self.bench is None:
            self.start_bench()

    def start_bench(self):
        """Starts xseg-bench to keep the peers busy, so that kills hit them in mid-request."""
        name = self.server.name
        self.bench = self.programs.spawn(
            "xseg-bench", "--segment", name, "--target", self.programs.route(name)[0], "--no-fill",
            "--op", "get,set", "--keys", 2000, "--size", 1000, "--iodepth", 16, "--seconds", 3600)
        os.setpriority(os.PRIO_PROCESS, self.bench.pid, 19)  # It would take a whole core.
        wait_until(lambda: self.bench.poll() is not None or any(
            port["pid"] == self.bench.pid and port["meters"]["requests"] > 1
            for port in self.programs.report(name).values()))
        if self.bench.returncode is not None:  # Its target has gone meanwhile.
            stderr = self.bench.communicate()[1]
            assert BENIGN_ERROR.search(stderr), stderr
            self.start_bench()

    def choose_command(self):
        if self.random.random() < 0.1:
            return self.random.choice([["report"], ["recover"], ["restart", "cached"],
                                       ["restart", "frontend"]])
        plugged, port = self.programs.route(self.server.name)[:-1], self.random.choice(TAPS)
        if port in plugged:
            return ["unplug", port]
        return ["plug", port, "--after", self.random.choice(["frontend", *plugged])]

    def supervised(self, kind):
        """`skerry`'s peers, including those that are starting or retiring."""
        found = []
        for pid in children_of(self.server.process.pid):
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                if Path(f"/proc/{pid}/comm").read_text().startswith(f"skerry-{kind}"):
                    found.append(pid)
        return list(filter(is_running, found))

    def kill(self, victims, tool):
        if "tool" in victims and tool.poll() is None:
            tool.kill()
            self.kills["tool"] += tool.wait() != 0
        if "bench" in victims:
            self.kill_bench()
            self.kills["bench"] += 1
        tap = self.taps.pop(self.random.choice(TAPS)) if "tap" in victims else None
        pids = {"tap": tap.pid} if tap else {}
        for kind in sorted(victims & {"cached", "frontend"}):
            if running := self.supervised(kind):
                pids[kind] = self.random.choice(running)
        if self.random.random() < 0.5 and pids:
            self.stop_while_busy(min(pids.values()))
        self.traffic.kill(*pids.values(), with_frontend="frontend" in pids)
        self.kills.update(pids.keys())
        if tap:
            assert tap.process.wait() == -signal.SIGKILL and tap.log() == "", tap.log()
            tap.errors.close()  # A long run would run out of descriptors.

    def stop_while_busy(self, pid):
        """A peer is asleep most of the time, so this tries to stop it outside any system call."""
        with contextlib.suppress(OSError):
            for _ in range(40):
                os.kill(pid, signal.SIGCONT)
                time.sleep(random.uniform(0, 0.0005))
                os.kill(pid, signal.SIGSTOP)
                time.sleep(0.0001)
                calls = Path(f"/proc/{pid}/task").glob("*/syscall")
                if any(call.read_text().startswith("-1") for call in calls):
                    return

    def kill_bench(self):
        bench, self.bench = self.bench, None
        if bench:
            bench.kill()
            stderr = bench.communicate()[1]
            assert bench.returncode == -signal.SIGKILL, stderr

    def clean_up(self):
        """Leaves the pipeline as `skerry` made it."""
        self.kill_bench()
        for tap in self.taps.values():
            tap.stop()
        self.taps.clear()
        self.traffic.wait_for_progress()
        wait_until(lambda: len(children_of(self.server.process.pid)) == 2 and
                   list(self.programs.report(self.server.name)) == ["frontend", "cached"])


@pytest.mark.threaded
def test_nothing_is_lost_through_changes_of_route_and_kills(start, join, programs, request):
    goal, seed = request.config.getoption("--chaos"), request.config.getoption("--chaos-seed")
    server = start("-t", 2, "-m", 32, "--request-timeout", 0)
    transport = server.folder / "transport"
    with Traffic(server.port, seed=seed) as traffic:
        slots = programs.xseg_json("verify", server.name)["slots"]
        descriptors = {pid: descriptors_of(pid)
                       for pid in (server.process.pid, *server.peers().values())}
        size = transport.stat().st_size
        chaos = Chaos(server, traffic, join, seed)
        try:
            while chaos.changes < goal or chaos.kills.total() < goal:
                chaos.step()
            programs.xseg("verify", server.name)
            chaos.clean_up()
        finally:
            chaos.kill_bench()
            print(f"{chaos.changes} changes of route; kills: {dict(chaos.kills)}; "
                  f"{traffic.unknown_outcomes()} unknown outcomes",
                  *unexpected_in(server.log()), sep="\n")

    # Every death was one of these kills, and dead processes have left nothing behind.
    assert unexpected_in(server.log()) == []
    wait_until(lambda: programs.xseg_json("verify", server.name) == {
        "version": 1, "clean": True, "slots": slots, "slots_in_use": 0, "buffer_bytes_in_use": 0,
        "faults": []})
    assert programs.xseg_json("recover", server.name)["reclaimed"] == []
    assert descriptors_of(server.process.pid) <= descriptors.pop(server.process.pid)
    # Reusable resources are bounded by their peak use, however long the run.
    doorbells = len(list(server.folder.glob("doorbell-*")))
    assert doorbells <= 40 and transport.stat().st_size <= 6 * size
    for pid in server.peers().values():
        assert descriptors_of(pid) <= max(descriptors.values()) + doorbells
