"""Reads the CSV, and cuts each request's time into stages."""

import csv
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

VERSION = "1"


class TraceError(Exception):
    """The file is not a trace that can be plotted."""


@dataclass(frozen=True, slots=True)
class Sample:
    origin: str
    thread: int
    ports: tuple[str, ...]
    ok: bool
    one_in: int
    dropped_before: int
    end_ns: int
    # Names and nanoseconds, in order. They follow each other, so they add up to the latency.
    stages: tuple[tuple[str, int], ...]

    @property
    def latency_ns(self) -> int:
        return sum(took for _, took in self.stages)


def _ends_of_stages(row: Mapping[str, str], stops: Sequence[list[str]]) -> list[tuple[str, str]]:
    """Each stage's name and the time at which it ended, which is empty if it never did."""
    if not row["enqueued_ns"] and row["ok"] == "1":
        return [("direct read", row["returned_ns"]), ("writing the reply", row["replied_ns"])]
    ends = [("before the queue", row["enqueued_ns"])]
    for port, dequeued, sent, answered in stops:
        ends += [(f"queue to {port}", dequeued), (f"in {port}", sent or answered)]
    if row["sent_ns"]:
        ends.append((f"server behind {row['port']}", row["answered_ns"]))
    return [*ends, ("way back" if row["answered_ns"] else "no answer", row["returned_ns"]),
            ("writing the reply", row["replied_ns"])]


def _sample_of(row: Mapping[str, str]) -> Sample:
    stops = [stop.split(":") for stop in row["path"].split()]
    stages, now = [], int(row["received_ns"])
    for name, end in _ends_of_stages(row, stops):
        if end:
            stages.append((sys.intern(name), int(end) - now))
            now = int(end)
    return Sample(sys.intern(row["origin"]), int(row["thread"]),
                  tuple(sys.intern(stop[0]) for stop in stops), row["ok"] == "1",
                  int(row["one_in"]), int(row["dropped_before"]), now, tuple(stages))


def read(lines: Iterable[str]) -> list[Sample]:
    """A tool that was killed may leave half a line at the end, which is left out."""
    rows = csv.DictReader((line for line in lines if line.endswith("\n")), restval="")
    samples = []
    try:
        for row in rows:
            if row["version"] != VERSION:
                raise TraceError(f"line {rows.line_num} has version {row['version']!r}, "
                                 f"and this program reads {VERSION}")
            samples.append(_sample_of(row))
    except (KeyError, ValueError, csv.Error) as error:
        raise TraceError(f"line {rows.line_num} is not from `xseg trace`: {error!r}") from error
    return samples


def from_origins(samples: Sequence[Sample], origins: Sequence[str]) -> list[Sample]:
    """By default, the requests that enter the pipeline: those that a port makes while it serves
    another, as a cache does of its store, would count that work twice."""
    present = {sample.origin for sample in samples}
    if missing := set(origins) - present:
        raise TraceError(f"nothing comes from {min(missing)}. The origins are {sorted(present)}")
    passed = {port for sample in samples for port in sample.ports}
    wanted = set(origins) or present - passed or present
    return [sample for sample in samples if sample.origin in wanted]
