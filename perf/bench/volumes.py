"""A volume under fio, beside nbdkit with its cache filter."""

import contextlib
import json
import subprocess
import tempfile
from collections.abc import Iterator

from . import objects
from .bench import Bench
from .rows import Row, ratio_at_least, ratio_at_most
from .servers import Running, free_port, launch, on_cores


@contextlib.contextmanager
def _nbdkit(bench: Bench) -> Iterator[Running]:
    port = free_port()
    with tempfile.NamedTemporaryFile(dir=bench.disk) as image:
        image.truncate(objects.FITS)
        command = ["env", f"TMPDIR={bench.disk}", "nbdkit", "--foreground", "--ipaddr", "127.0.0.1",
                   "--port", str(port), "--log", "null", "--filter=cache", "file", image.name,
                   "cache=writeback", "cache-on-read=true", "cache-min-block-size=4k"]
        with launch(command, port, bench.server_core) as pid:
            yield Running(port, pid, "")


def _fio(bench: Bench, port: int, *flags: str) -> tuple[float, float]:
    """Runs fio. Returns the number of requests, and their rate."""
    output = subprocess.check_output(on_cores(bench.load_core, [
        "fio", "--name=load", "--ioengine=nbd", f"--uri=nbd://127.0.0.1:{port}",
        f"--size={objects.FITS}", f"--iodepth={objects.DEPTH}", "--output-format=json", *flags]))
    job = json.loads(output[output.index(b"{"):])["jobs"][0]
    return (job["read"]["total_ios"] + job["write"]["total_ios"],
            job["read"]["iops"] + job["write"]["iops"])


def nbd(bench: Bench) -> Iterator[Row]:
    port = free_port()
    with (objects.start(bench, "--write-policy", "writeback", "--object-memory", "1024", "--nbd",
                        str(port), "--volume", f"disk:{objects.FITS}") as skerry,
          _nbdkit(bench) as nbdkit):
        servers, ports = (skerry.server, nbdkit), (port, nbdkit.port)
        for each in ports:
            _fio(bench, each, "--rw=write", "--bs=1m", "--end_fsync=1")
        for op in ("read", "write"):
            costs: tuple[list[float], list[float]] = ([], [])

            def speed(i: int) -> float:
                before = servers[i].cpu_seconds()
                count, rate = _fio(bench, ports[i], f"--rw=rand{op}", "--bs=4k", "--time_based",
                                   f"--runtime={bench.seconds}")
                costs[i].append(1e6 * (servers[i].cpu_seconds() - before) / count)
                if op == "write":  # Untimed, so that neither writes back in the other's turn.
                    _fio(bench, ports[i], "--rw=write", "--io_size=4k", "--end_fsync=1")
                return rate

            load = f"fio, random {op}s of 4 KiB, beside nbdkit"
            yield Row(load, "blocks/s", bench.take_turns(speed, 2), ratio_at_least(0.9))
            yield Row(load, "CPU µs a block", list(zip(*costs)), ratio_at_most(0.5), digits=1)
