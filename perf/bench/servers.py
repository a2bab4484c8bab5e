"""Starts and stops the servers under test, and reads what they cost."""

import contextlib
import os
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Server:
    """A program that takes memcached's flags."""

    path: str

    def label(self) -> str:
        return subprocess.check_output([self.path, "-V"], text=True).strip()


@dataclass(frozen=True)
class Running:
    port: int
    pid: int

    def processes(self) -> list[Path]:
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        return [Path(f"/proc/{pid}") for pid in [self.pid, *children]]

    def pss_mib(self) -> float:
        lines = [line for process in self.processes()
                 for line in (process / "smaps_rollup").read_text().splitlines()]
        return sum(int(line.split()[1]) for line in lines if line.startswith("Pss:")) / 1024

    def cpu_seconds(self) -> float:
        threads = [task for process in self.processes() for task in (process / "task").iterdir()]
        return sum(int((task / "schedstat").read_text().split()[0]) for task in threads) / 1e9


def on_core(core: int | None, command: Sequence[str]) -> list[str]:
    return [*command] if core is None else ["taskset", "-c", str(core), *command]


@contextlib.contextmanager
def start(server: Server, flags: Sequence[str], core: int | None = None) -> Iterator[Running]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [server.path, "-l", "127.0.0.1", "-p", str(port), *flags]
    if os.geteuid() == 0:
        command += ["-u", "root"]
    with subprocess.Popen(on_core(core, command), stdout=subprocess.DEVNULL) as process:
        try:
            while not _accepts(port):
                if process.poll() is not None:
                    raise SystemExit(f"perf/run: {' '.join(command)} did not start")
                time.sleep(0.05)
            yield Running(port, process.pid)
        finally:
            process.terminate()


def _accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
