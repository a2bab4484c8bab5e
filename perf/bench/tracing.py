"""What tracing costs, switched off and on."""

import contextlib
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from .bench import Bench
from .rows import Row, ratio_at_most
from .servers import free_port, launch, on_cores
from .speed import KEYS, PIPELINED, VALUE

DEPTH = 32
BATCHES = 1000


@contextlib.contextmanager
def _sampling(folder: Path, segment: str, one_in: int, core: int | None) -> Iterator[None]:
    if not one_in:
        yield
        return
    command = [folder / "xseg", "trace", segment, "--sample", one_in, "-o", os.devnull]
    with subprocess.Popen(on_cores(core, command), stderr=subprocess.DEVNULL) as tool:
        try:
            while not Path(f"/dev/shm/skerry-{segment}/trace").exists():
                if tool.poll() is not None:
                    raise SystemExit("perf/run: xseg trace did not start")
                time.sleep(0.01)
            yield
        finally:
            tool.terminate()


def _get_batches(port: int, batches: int) -> None:
    keys, value = [b"%016d" % key for key in range(DEPTH)], b"v" * VALUE
    gets = b"".join(b"get %s\r\n" % key for key in keys)
    hits = b"".join(b"VALUE %s 0 %d\r\n%s\r\nEND\r\n" % (key, VALUE, value) for key in keys)
    with socket.create_connection(("127.0.0.1", port)) as client:
        client.sendall(b"".join(b"set %s 0 0 %d noreply\r\n%s\r\n" % (key, VALUE, value)
                                for key in keys))
        for _ in range(batches):
            client.sendall(gets)
            if client.recv(len(hits), socket.MSG_WAITALL) != hits:
                raise SystemExit("perf/run: a wrong value came back")


def _instructions(folder: Path, one_in: int, batches: int) -> int:
    """Counts the user-mode instructions of a frontend and a cached, from start to exit."""
    port = free_port()
    segment = f"perf-{os.getpid()}-{port}"
    with tempfile.TemporaryDirectory() as counts:
        def counted(kind: str, *flags: str) -> list[str]:
            return ["valgrind", "--tool=cachegrind", "--cache-sim=no", f"--log-file={os.devnull}",
                    f"--cachegrind-out-file={counts}/{kind}", str(folder / f"skerry-{kind}"),
                    "--segment", segment, "-t", "1", *flags]

        with contextlib.ExitStack() as stack:
            subprocess.check_call([folder / "xseg", "create", segment], stdout=subprocess.DEVNULL)
            stack.callback(subprocess.check_call, [folder / "xseg", "destroy", segment])
            cached = stack.enter_context(subprocess.Popen(counted("cached")))
            stack.callback(cached.terminate)
            while b"serving" not in subprocess.check_output([folder / "xseg", "report", segment]):
                if cached.poll() is not None:
                    raise SystemExit("perf/run: skerry-cached did not start under valgrind")
                time.sleep(0.05)
            stack.enter_context(
                launch(counted("frontend", "--next", "cached", "-p", str(port)), port, None))
            stack.enter_context(_sampling(folder, segment, one_in, None))
            _get_batches(port, batches)
        return sum(int(path.read_text().split()[-1]) for path in Path(counts).iterdir())


def _instructions_for_a_get(folder: Path, one_in: int) -> float:
    """Starting and stopping cost the same in both runs."""
    few, many = (_instructions(folder, one_in, batches) for batches in (BATCHES, 5 * BATCHES))
    return (many - few) / (4 * BATCHES * DEPTH)


def trace_instructions(bench: Bench) -> Iterator[Row]:
    off = _instructions_for_a_get(bench.bin, 0)
    for other in bench.servers[1:]:
        if other.is_skerry:
            yield Row(f"tracing off, beside {other.label()}", "instructions a get",
                      [[off, _instructions_for_a_get(Path(other.path).parent, 0)]],
                      ratio_at_most(1.02))
    yield Row("`xseg trace --sample 100`, beside tracing off", "instructions a get",
              [[_instructions_for_a_get(bench.bin, 100), off]])


def trace_speed(bench: Bench) -> Iterator[Row]:
    with bench.start_skerry("-m", "1024", "-t", "1", cores=bench.server_core) as server:
        bench.fill([server], KEYS, VALUE)
        rates = (0, 100, 1)

        def speed(setup: int) -> float:
            with _sampling(bench.bin, server.segment, rates[setup], bench.load_core):
                return bench.load(server, True, keys=KEYS, value=VALUE, **PIPELINED)["keys_per_s"]

        rounds = bench.take_turns(speed, len(rates))
    for setup in 1, 2:
        yield Row(f"`xseg trace --sample {rates[setup]}`, pipelined, beside tracing off", "keys/s",
                  [[figures[setup], figures[0]] for figures in rounds])
