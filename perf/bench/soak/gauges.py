"""An idle node's memory, descriptors and slots, and whether they stay flat."""

import json
import statistics
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..servers import Running
from .model import Violation

Reading = Mapping[str, float]
MIN_READINGS = 8
# By how much each may rise. Buffers are given back a little after their use, and a ring at rest
# sends heartbeats. A peer keeps a doorbell open for each thread's number that it has met, and a new
# thread takes the lowest free one, so those descriptors vary within a bound.
MAX_RISE = {"PSS, MiB": 3, "descriptors": 8, "slots": 0, "slots in use": 2}


def read(folder: Path, node: Running) -> Reading:
    """Returns the minimum of a few samples, since a leak shows in all of them."""
    looks = [_look(folder, node) for _ in range(3)]
    return {name: min(look[name] for look in looks) for name in MAX_RISE}


def _look(folder: Path, node: Running) -> Reading:
    result = json.loads(subprocess.run([folder / "xseg", "verify", node.segment, "--json"],
                                       stdout=subprocess.PIPE).stdout)
    if not result["clean"]:
        raise Violation(f"`xseg verify` says: {result['faults']}")
    return {"PSS, MiB": node.pss_mib(), "descriptors": node.descriptors(),
            "slots": result["slots"], "slots in use": result["slots_in_use"]}


@dataclass(frozen=True)
class Trend:
    name: str
    quarters: Sequence[float]  # The median of each.

    def is_flat(self) -> bool:
        """The first quarter is for pools and allocators to reach their sizes."""
        return self.quarters[3] - self.quarters[1] <= MAX_RISE[self.name]


def trends_of(readings: Sequence[Reading]) -> Iterator[Trend]:
    count = len(readings)
    quarters = [readings[count * i // 4:count * (i + 1) // 4] for i in range(4)]
    for name in MAX_RISE:
        yield Trend(name, [statistics.median(each[name] for each in part) for part in quarters])
