"""What every measurement needs: the servers, side by side, and rounds that take turns."""

import contextlib
import json
import subprocess
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from . import clients, servers
from .servers import REFERENCE, Cores, Running, Server

Figure = TypeVar("Figure")


@dataclass(frozen=True)
class Bench:
    servers: Sequence[Server]  # Skerry, the reference, other memcacheds, and other Skerrys.
    bin: Path
    rounds: int
    seconds: int
    cores: Sequence[int]
    traces: Path | None
    disk: Path  # Where stores are made.

    @staticmethod
    def plain(folder: Path) -> "Bench":
        """For a run that only starts servers, and compares and pins nothing."""
        return Bench([Server(str(folder / "skerry"), is_skerry=True), Server(REFERENCE)],
                     folder, rounds=1, seconds=0, cores=[], traces=None, disk=Path())

    @property
    def server_core(self) -> int:
        return self.cores[0]

    @property
    def load_core(self) -> int:
        return self.cores[-1]

    def without_other_skerrys(self) -> "Bench":
        """For loads that join the segment, whose layout may differ in another build."""
        memcacheds = [server for server in self.servers if not server.is_skerry]
        return replace(self, servers=[self.servers[0], *memcacheds])

    def start_skerry(self, *flags: str,
                     cores: Cores = None) -> contextlib.AbstractContextManager[Running]:
        return servers.start(self.servers[0], flags, cores)

    @contextlib.contextmanager
    def start(self, *flags: str, pinned: bool = False) -> Iterator[list[Running]]:
        core = self.server_core if pinned else None
        with contextlib.ExitStack() as stack:
            yield [stack.enter_context(servers.start(each, flags, core)) for each in self.servers]

    def ports(self, server: Running) -> dict[str, Any]:
        report = subprocess.check_output([self.bin / "xseg", "report", server.segment, "--json"])
        return {port["name"]: port for port in json.loads(report)["ports"]}

    def fill(self, running: Sequence[Running], keys: int, value: int) -> None:
        for server in running:
            clients.mcload(self.bin, server, None, fill=1, seconds=0, keys=keys, value=value)

    def load(self, server: Running, pinned: bool, **options: int) -> dict[str, float]:
        core = self.load_core if pinned else None
        return clients.mcload(self.bin, server, core, seconds=self.seconds, **options)

    def take_turns(self, measure: Callable[[int], Figure], count: int = 0) -> list[list[Figure]]:
        """Calls `measure` with the number of each server, or of each of `count` set-ups, once in
        each round. The order rotates from round to round."""
        count = count or len(self.servers)
        rounds = []
        for first in range(self.rounds):
            order = [(first + step) % count for step in range(count)]
            figures = {server: measure(server) for server in order}
            rounds.append([figures[server] for server in range(count)])
        return rounds

    def compare(self, running: Sequence[Running], figure: str, pinned: bool,
                **options: int) -> list[list[float]]:
        return self.take_turns(lambda i: self.load(running[i], pinned, **options)[figure])
