"""What every measurement needs: the servers, side by side, and rounds that take turns."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import clients, servers
from .servers import Running, Server


@dataclass(frozen=True)
class Bench:
    servers: Sequence[Server]  # Skerry, the reference, and any others.
    mcload: Path
    rounds: int
    seconds: int
    server_core: int
    load_core: int
    traces: Path | None

    @contextlib.contextmanager
    def start(self, *flags: str, pinned: bool = False) -> Iterator[list[Running]]:
        core = self.server_core if pinned else None
        with contextlib.ExitStack() as stack:
            yield [stack.enter_context(servers.start(each, flags, core)) for each in self.servers]

    def fill(self, running: Sequence[Running], keys: int, value: int) -> None:
        for server in running:
            clients.mcload(self.mcload, server, None, fill=1, seconds=0, keys=keys, value=value)

    def load(self, server: Running, pinned: bool, **options: int) -> dict[str, float]:
        core = self.load_core if pinned else None
        return clients.mcload(self.mcload, server, core, seconds=self.seconds, **options)

    def take_turns(self, measure: Callable[[int], float]) -> list[list[float]]:
        """Measures each server, by number, once in each round. Each round starts with the next."""
        count = len(self.servers)
        rounds = []
        for first in range(self.rounds):
            order = [(first + step) % count for step in range(count)]
            figures = {server: measure(server) for server in order}
            rounds.append([figures[server] for server in range(count)])
        return rounds

    def compare(self, running: Sequence[Running], figure: str, pinned: bool,
                **options: int) -> list[list[float]]:
        return self.take_turns(lambda i: self.load(running[i], pinned, **options)[figure])
