"""What tracing costs, switched off and on."""

import contextlib
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from .bench import Bench
from .instructions import GETS, per_command
from .rows import Row, ratio_at_most
from .servers import on_cores
from .speed import KEYS, PIPELINED, VALUE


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


def _instructions_for_a_get(folder: Path, one_in: int) -> float:
    return per_command(folder, GETS,
                       beside=lambda segment: _sampling(folder, segment, one_in, None))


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
