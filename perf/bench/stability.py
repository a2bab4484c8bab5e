"""Three servers, three replicas and 192 clients of memaslap, which verifies every value that it
reads. Exits with 1 on any error, or if speed or memory drifts."""

import argparse
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from matplotlib.figure import Figure  # type: ignore[import]

from .bench import Bench
from .proxy import start_proxy, three_backends
from .servers import Running

# Keys of 16 bytes, values of 128, and one set in a hundred.
WORKLOAD = "key\n16 16 1\nvalue\n128 128 1\ncmd\n0 0.01\n1 0.99\n"
POINTS = 120
MAX_DRIFT = {"speed": 0.10, "memory": 0.02}
FAILURES = ("ejections", "reconnections", "failovers", "unserved")


@dataclass(frozen=True)
class Reading:
    seconds: float
    requests: int
    cpu_seconds: float
    mib: float


@dataclass(frozen=True)
class Series:
    minutes: Sequence[float]
    speed: Sequence[float]
    cpu_us: Sequence[float]
    memory: Sequence[float]


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("perf/stability", description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--minutes", type=int, default=60, help="default 60")
    parser.add_argument("--plot", type=Path, default=Path("stability.png"), metavar="FILE",
                        help="default stability.png")
    arguments = parser.parse_args()
    if arguments.minutes < 1:
        parser.error("--minutes must be at least 1")
    if not arguments.plot.parent.is_dir():
        parser.error(f"{arguments.plot.parent} is not a folder")
    return arguments


def watch(bench: Bench, skerry: Running, seconds: int, output: IO[str]) -> list[Reading]:
    """Without --overwrite, since memaslap then fails its own check against any server."""
    readings = []
    with tempfile.NamedTemporaryFile("w") as workload:
        print(WORKLOAD, file=workload, flush=True)
        with subprocess.Popen(
                ["memcaslap", f"--servers=127.0.0.1:{skerry.port}", "--threads=1",
                 "--concurrency=192", "--verify=1", "--win_size=1k", f"--time={seconds}s",
                 f"--cfg_cmd={workload.name}"], stdout=output, stderr=output) as load:
            start = time.monotonic()
            for point in range(1, POINTS):
                time.sleep(max(0, start + seconds * point / POINTS - time.monotonic()))
                counts = bench.ports(skerry)["frontend"]["counters"]
                readings.append(Reading(time.monotonic() - start,
                                        counts["cmd_get"] + counts["cmd_set"],
                                        skerry.cpu_seconds(), skerry.pss_mib()))
                if load.poll() is not None:
                    raise SystemExit("perf/stability: memaslap ended early")
    return readings


def series_of(readings: Sequence[Reading]) -> Series:
    steps = list(zip(readings, readings[1:]))
    return Series(
        [end.seconds / 60 for _, end in steps],
        [(end.requests - start.requests) / (end.seconds - start.seconds) for start, end in steps],
        [(end.cpu_seconds - start.cpu_seconds) / max(end.requests - start.requests, 1) * 1e6
         for start, end in steps],
        [end.mib for _, end in steps])


def drift_of(values: Sequence[float]) -> float:
    """From the median of the first quarter to that of the last."""
    quarter = len(values) // 4
    return statistics.median(values[-quarter:]) / statistics.median(values[:quarter]) - 1


def draw(series: Series, path: Path) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    plots = (("requests/s", series.speed), ("Skerry's CPU µs\nfor each request", series.cpu_us),
             ("Skerry's MiB", series.memory))
    for axes, (label, values) in zip(figure.subplots(len(plots), sharex=True), plots):
        axes.plot(series.minutes, values)
        axes.set(ylabel=label, xlim=0, ylim=(0, 1.2 * max(values)))
        axes.yaxis.set_major_formatter("{x:,g}")
    axes.set(xlabel="minutes")
    figure.suptitle("Three memcached servers, --replicas 3, 192 clients of memaslap")
    figure.savefig(path, dpi=90)


def main() -> int:
    arguments = read_arguments()
    bench = Bench.plain(arguments.bin)
    with (three_backends(bench, None) as backends,
          start_proxy(bench, backends, None, "--replicas", "3") as skerry,
          tempfile.TemporaryFile("w+", errors="replace") as output):
        series = series_of(watch(bench, skerry, 60 * arguments.minutes, output))
        proxy = bench.ports(skerry)["proxy"]
        output.seek(0)
        said = output.read()
    draw(series, arguments.plot)

    counts = {name: int(count) for name, count in re.findall(r"^(\w+): (\d+)$", said, re.M)}
    faults = {name: counts[name] for name in ("verify_failed", "verify_misses", "get_misses")}
    faults |= {name: proxy["counters"][name] for name in FAILURES}
    faults |= {"restarts": proxy["restarts"], "error replies": said.count("ERROR")}
    drifts = {"speed": drift_of(series.speed), "memory": drift_of(series.memory)}
    print(f"{counts['cmd_get']:,} gets and {counts['cmd_set']:,} sets in {arguments.minutes} min: "
          f"{statistics.median(series.speed):,.0f} requests/s, {series.memory[-1]:.1f} MiB.")
    print(", ".join(f"{name} {count}" for name, count in faults.items()))
    print(", ".join(f"drift in {name} {drift:+.1%} (at most {MAX_DRIFT[name]:.0%})"
                    for name, drift in drifts.items()))
    has_drifted = any(abs(drift) > MAX_DRIFT[name] for name, drift in drifts.items())
    return 1 if has_drifted or any(faults.values()) else 0


sys.exit(main())
