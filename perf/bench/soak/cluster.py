"""The ring under test, and what is done to it.

A restart would hide a leak. So no process of the first node is ever killed, and
the second only loses peers, and keeps its segment. The others are also killed whole, and leave.
"""

import contextlib
import os
import random
import re
import signal
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..ring import Ring
from ..servers import Running, free_port
from .load import Load
from .model import Event, Violation

PEERS = "frontend", "scriptd", "replicator", "synapsed", "cached"
SCRIPTS = Path(__file__).parents[3] / "docs" / "examples"


@dataclass(frozen=True)
class Node:
    running: Running
    ring_port: int
    stack: contextlib.ExitStack

    @property
    def port(self) -> int:
        return self.running.port


class Cluster:
    def __init__(self, ring: Ring, flags: Sequence[str], logs: Path, seed: int,
                 evicts: bool) -> None:
        self.ring, self.bench, self.flags, self.logs = ring, ring.bench, flags, logs
        self.draws = random.Random(seed)
        self.nodes = [self._start(free_port()) for _ in range(3)]
        self.load = Load([node.port for node in self.nodes], seed, evicts)
        self.tap: tuple[Node, str, subprocess.Popen[bytes]] | None = None
        ring.stack.callback(self._end_tap)

    def lasting(self) -> dict[str, Running]:
        return {"never killed": self.nodes[0].running, "peers killed": self.nodes[1].running}

    def run_round(self) -> None:
        """Runs every kind of event in a random order, and ends with three nodes and no tap."""
        steps: list[Callable[[], None]] = [
            self._kill_node, *[self._kill_peer] * 4, *[self._resize] * 2, *[self._move_tap] * 4]
        self.draws.shuffle(steps)
        for step in steps:
            self.load.wait_for_service(self.draws.randint(3, 30))
            step()
        self.load.wait_for_service()
        for log in self.logs.iterdir():
            if death := re.search(r".*(killed by signal (?!9\b)|exited).*", log.read_text()):
                raise Violation(f"a peer died by itself: {death[0]}")

    def _kill_peer(self) -> None:
        node, peer = self.draws.choice(self.nodes[1:]), self.draws.choice(PEERS)
        pid, version = self._port(node, peer)["pid"], self.ring.status()["version"]
        with self.load.events.happening(Event(
                f"a kill of {peer}", loses_writes=True,
                rejects=peer in ("replicator", "synapsed"),  # They carry what is relayed.
                closes_port=node.port if peer == "frontend" else None)):
            os.kill(pid, signal.SIGKILL)
            self.load.wait_until(f"{peer} to restart", lambda: (
                (port := self._port(node, peer))["pid"] != pid and port["state"] == "serving"))
            self._wait_for_health()
        if self.ring.status()["version"] != version:
            raise Violation(f"a kill of {peer} changed the ring")

    def _kill_node(self) -> None:
        node = self.draws.choice(self.nodes[2:])
        with self.load.events.happening(Event(
                "a kill of a node", loses_writes=True, rejects=True, closes_port=node.port)):
            for process in node.running.processes():
                with contextlib.suppress(ProcessLookupError):  # Peers end with `skerry`.
                    os.kill(int(process.name), signal.SIGKILL)
            self._forget(node)
            self.load.wait_until("its segment to be given up", lambda: subprocess.run(
                [self.bench.bin / "xseg", "destroy", node.running.segment],
                capture_output=True).returncode == 0)
            if comes_back_at_once := self.draws.random() < 0.3:
                self._add(node.ring_port)
            self._wait_for_health()
        if not comes_back_at_once:
            with self.load.events.happening(Event("a return")):
                self._add(node.ring_port)
                self._wait_for_health()

    def _resize(self) -> None:
        members = self.ring.status()["nodes"]
        if len(members) == 3:
            with self.load.events.happening(Event("a split")):
                self._add(free_port(), "--spare")
                self.ring.admin("split", self.draws.choice(members)["id"])
                self._wait_for_health()
            return
        node = self.draws.choice(self.nodes[2:])
        with self.load.events.happening(Event("a leave", closes_port=node.port)):
            self.ring.admin("leave", next(member["id"] for member in members
                                          if member["address"] == f"127.0.0.1:{node.port}"))
            self._forget(node)
            self._wait_for_health()

    def _move_tap(self) -> None:
        if self.tap is None:
            return self._plug_tap()
        node, name, process = self.tap
        is_killed = self.draws.random() < 0.3
        with self.load.events.happening(
                Event("a kill of a tap", loses_writes=True) if is_killed else Event("an unplug")):
            if is_killed:
                process.kill()
            else:
                self._xseg("unplug", node, name)
            self._end_tap()
            self.load.wait_until("the route to close", lambda: all(
                port["next"] != name for port in self.bench.ports(node.running).values()))
            self.load.wait_for_service()

    def _plug_tap(self) -> None:
        node, name = self.draws.choice(self.nodes[:2]), f"tap{self.load.events.mark()}"
        with self.load.events.happening(Event("a plug")):
            self.tap = node, name, subprocess.Popen(
                [self.bench.bin / "skerry-tap", "--segment", node.running.segment, "--port", name],
                stdout=subprocess.DEVNULL)
            self.load.wait_until("a tap to start",
                                 lambda: self._port(node, name).get("state") == "serving")
            self._xseg("plug", node, name, "--after", self.draws.choice(PEERS[:3]))

    def _end_tap(self) -> None:
        if self.tap:
            self.tap[2].terminate()
            self.tap[2].wait()
        self.tap = None

    def _start(self, ring_port: int, *flags: str) -> Node:
        stack = self.ring.stack.enter_context(contextlib.ExitStack())
        running = stack.enter_context(self.ring.start(
            "--lua", "--lua-dir", str(SCRIPTS), "--when-down", "error",
            "--ring-listen", f"127.0.0.1:{ring_port}",
            "--logfile", str(self.logs / f"{ring_port}.log"), *self.flags, *flags))
        return Node(running, ring_port, stack)

    def _add(self, ring_port: int, *flags: str) -> None:
        self.nodes.append(self._start(ring_port, *flags))
        self.load.ports = [node.port for node in self.nodes]

    def _forget(self, node: Node) -> None:
        self.nodes.remove(node)
        self.load.ports = [each.port for each in self.nodes]
        node.stack.close()

    def _wait_for_health(self) -> None:
        self.load.wait_until("the ring to heal", lambda: (
            (status := self.ring.status())["healthy"] and not status["move"]
            and len(status["nodes"]) == len(self.nodes)))
        self.load.wait_for_service()

    def _port(self, node: Node, name: str) -> Any:
        return self.bench.ports(node.running).get(name, {})

    def _xseg(self, command: str, node: Node, *words: str) -> None:
        subprocess.check_output([self.bench.bin / "xseg", command, node.running.segment, *words])
