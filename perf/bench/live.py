"""What memcached clients see while the pipeline changes, or a peer dies."""

import contextlib
import os
import signal
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence

from .bench import Bench
from .clients import count_held, prober
from .rows import NONE, Row, under
from .servers import Running, on_cores
from .speed import KEYS, PIPELINED, VALUE

CHANGES = 20  # Plugs, and as many unplugs, in each round.
KEY_BYTES = 16
# Between kills, so that the supervisor does not take them for a peer that keeps crashing.
WAIT_SECONDS = 2


@contextlib.contextmanager
def _tap(bench: Bench, server: Running) -> Iterator[tuple[list[str], list[str]]]:
    """Runs a tap on the servers' core. Returns the commands that plug it and unplug it."""
    command = [bench.bin / "skerry-tap", "--segment", server.segment]
    with subprocess.Popen(on_cores(bench.server_core, command),
                          stdout=subprocess.DEVNULL) as process:
        try:
            while "tap" not in bench.ports(server):
                if process.poll() is not None:
                    raise SystemExit("perf/run: skerry-tap did not start")
                time.sleep(0.05)
            xseg = str(bench.bin / "xseg")
            yield ([xseg, "plug", server.segment, "tap", "--after", "frontend"],
                   [xseg, "unplug", server.segment, "tap"])
        finally:
            process.terminate()


def _longest_wait_ms(probe: Callable[[], None], command: Sequence[str]) -> float:
    """The longest wait among gets sent back to back while a command runs, and a hundred more."""
    # At idle priority, so that starting a program does not keep this client from its core.
    with subprocess.Popen(["chrt", "--idle", "0", *command], stdout=subprocess.DEVNULL) as tool:
        longest, last, left = 0.0, time.perf_counter(), 100
        while left:
            probe()
            left -= tool.poll() is not None
            now = time.perf_counter()
            longest, last = max(longest, now - last), now
    if tool.returncode != 0:
        raise SystemExit(f"perf/run: {' '.join(command)} failed")
    return 1000 * longest


def rewire(bench: Bench) -> Iterator[Row]:
    with (bench.start_skerry("-t", "1", cores=bench.server_core) as server,
          _tap(bench, server) as (plug, unplug), prober(server, bench.load_core) as probe):
        commands = (plug, unplug, [str(bench.bin / "xseg"), "--version"])
        waits = [[[_longest_wait_ms(probe, command) for command in commands]
                  for _ in range(CHANGES)] for _ in range(bench.rounds)]
    brief = under(1)
    for i, (name, target) in enumerate((("a plug", brief), ("an unplug", brief),
                                        ("no change", None))):
        rounds = [[statistics.median(change[i] for change in changes)] for changes in waits]
        yield Row(f"the longest wait at {name}", "median ms", rounds, target, digits=2)


def crash(bench: Bench) -> Iterator[Row]:
    keys = (1 << 30) // (KEY_BYTES + VALUE) + 1
    rounds = []
    with bench.start_skerry("-m", "2048") as server, prober(server, None, writes=True) as probe:
        bench.fill([server], keys, VALUE)
        for number in range(bench.rounds):
            time.sleep(WAIT_SECONDS if number else 0)
            pid = bench.ports(server)["cached"]["pid"]
            killed_at = time.perf_counter()
            os.kill(pid, signal.SIGKILL)
            time.sleep(0.001)  # Or the old process might still answer.
            probe()
            rounds.append([1000 * (time.perf_counter() - killed_at)])
        bench.load(server, False, keys=keys, value=VALUE, **PIPELINED)  # It checks the values.
        lost = keys - count_held(server, keys)
    yield Row("from killing cached to the next reply, 1 GiB of items", "ms", rounds,
              under(250), digits=1)
    yield Row("after those kills", "items lost", [[lost]], NONE)


def tap(bench: Bench) -> Iterator[Row]:
    with (bench.start_skerry("-m", "1024", "-t", "1", cores=bench.server_core) as server,
          _tap(bench, server) as (plug, unplug)):
        bench.fill([server], KEYS, VALUE)

        def speed(is_tapped: int) -> float:
            if is_tapped:
                subprocess.check_call(plug, stdout=subprocess.DEVNULL)
            figures = bench.load(server, True, keys=KEYS, value=VALUE, **PIPELINED)
            if is_tapped:
                subprocess.check_call(unplug, stdout=subprocess.DEVNULL)
            return figures["keys_per_s"]

        rounds = bench.take_turns(speed, 2)
    yield Row("a tap in the path, pipelined", "% of the speed lost",
              [[100 * (1 - tapped / plain)] for plain, tapped in rounds],
              under(25, "25%"), digits=1)
