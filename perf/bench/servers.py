"""Starts and stops the servers under test, and reads what they cost."""

import contextlib
import itertools
import os
import random
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

Cores = int | Sequence[int] | None  # None means any core.
# The memcached that targets are relative to, and that the proxies use as backends.
REFERENCE = os.environ.get("SKERRY_MEMCACHED") or "memcached"
# Neither the kernel's outgoing connections nor the system tests take these.
_RANGE = [*range(12000, 15000), *range(61000, 65536)]
_PORTS: Iterator[int] = itertools.cycle(random.sample(_RANGE, len(_RANGE)))


@dataclass(frozen=True)
class Server:
    """A program that takes memcached's flags."""

    path: str
    is_skerry: bool = False
    name: str = ""  # A label to show in place of its version.

    def label(self) -> str:
        return self.name or subprocess.check_output([self.path, "-V"], text=True).strip()


@dataclass(frozen=True)
class Running:
    port: int
    pid: int
    segment: str  # Empty for memcached.

    def processes(self) -> list[Path]:
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        return [Path(f"/proc/{pid}") for pid in [self.pid, *children]]

    def pss_mib(self) -> float:
        lines = [line for process in self.processes()
                 for line in (process / "smaps_rollup").read_text().splitlines()]
        return sum(int(line.split()[1]) for line in lines if line.startswith("Pss:")) / 1024

    def descriptors(self) -> int:
        return sum(len(os.listdir(process / "fd")) for process in self.processes())

    def cpu_seconds(self) -> float:
        """By each process's CPU clock, which also counts threads that have ended. Linux numbers
        those clocks as clock_getcpuclockid does here."""
        return sum(time.clock_gettime(~int(process.name) << 3 | 2) for process in self.processes())


def on_cores(cores: Cores, command: Sequence[object]) -> list[str]:
    if cores is not None:
        listed = cores if isinstance(cores, int) else ",".join(map(str, cores))
        command = ["taskset", "-c", listed, *command]
    return [str(word) for word in command]


def free_port() -> int:
    """Cycles through the ports, since a ring remembers the addresses of former members."""
    for port in itertools.islice(_PORTS, len(_RANGE)):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise SystemExit("perf: no port is free")


@contextlib.contextmanager
def launch(command: Sequence[str], port: int, cores: Cores) -> Iterator[int]:
    """Runs a command for a `with` block. Yields its pid once the port accepts connections."""
    with subprocess.Popen(on_cores(cores, command), stdout=subprocess.DEVNULL) as process:
        try:
            while not _accepts(port):
                if process.poll() is not None:
                    raise SystemExit(f"perf/run: {' '.join(command)} did not start")
                time.sleep(0.05)
            yield process.pid
        finally:
            process.terminate()


@contextlib.contextmanager
def start(server: Server, flags: Sequence[str], cores: Cores = None) -> Iterator[Running]:
    port = free_port()
    command = [server.path, "-l", "127.0.0.1", "-p", str(port), *flags]
    segment = f"perf-{os.getpid()}-{port}"
    if server.is_skerry:
        command += ["--name", segment]
    if os.geteuid() == 0:
        command += ["-u", "root"]
    with launch(command, port, cores) as pid:
        yield Running(port, pid, segment if server.is_skerry else "")


def _accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
