"""The arithmetic of the plots."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .samples import Sample, TraceError


@dataclass(frozen=True)
class Periods:
    """Equal parts of the time from the first reply to the last."""

    start_ns: int
    width_ns: float
    count: int

    @staticmethod
    def covering(samples: Sequence[Sample], count: int) -> "Periods":
        ends = {sample.end_ns for sample in samples}
        if len(ends) < 2:
            raise TraceError("there are too few samples to plot. Trace for longer, under load")
        return Periods(min(ends), (max(ends) - min(ends)) / count, count)

    def middles_s(self) -> list[float]:
        return [(self.start_ns + (i + 0.5) * self.width_ns) / 1e9 for i in range(self.count)]

    def index_of(self, time_ns: int) -> int:
        return min(int((time_ns - self.start_ns) / self.width_ns), self.count - 1)

    def split(self, samples: Sequence[Sample]) -> list[list[Sample]]:
        parts: list[list[Sample]] = [[] for _ in range(self.count)]
        for sample in samples:
            parts[self.index_of(sample.end_ns)].append(sample)
        return parts

    def shares(self, from_ns: int, to_ns: int) -> Iterator[tuple[int, float]]:
        """The periods that a span touches, each with its share of the span."""
        if from_ns >= to_ns:
            yield self.index_of(to_ns), 1
            return
        for index in range(self.index_of(from_ns), self.index_of(to_ns) + 1):
            start = self.start_ns + index * self.width_ns
            overlap = min(to_ns, start + self.width_ns) - max(from_ns, start)
            yield index, overlap / (to_ns - from_ns)


def throughput(samples: Sequence[Sample], periods: Periods) -> list[float]:
    """Requests a second. Samples that a thread dropped are spread over the gap that they left."""
    requests = [0.0] * periods.count
    last_end: dict[tuple[str, int], int] = {}
    for sample in samples:
        requests[periods.index_of(sample.end_ns)] += sample.one_in
        thread = sample.origin, sample.thread
        if sample.dropped_before:
            for index, share in periods.shares(last_end.get(thread, sample.end_ns), sample.end_ns):
                requests[index] += share * sample.dropped_before * sample.one_in
        last_end[thread] = sample.end_ns
    return [count * 1e9 / periods.width_ns for count in requests]


def failures(samples: Sequence[Sample], periods: Periods) -> list[float]:
    """Requests a second, by the samples that were kept."""
    return [sum(sample.one_in for sample in part if not sample.ok) * 1e9 / periods.width_ns
            for part in periods.split(samples)]


def percentile_us(samples: Sequence[Sample], percent: int) -> float:
    """A percentile of the latencies, or NaN if there are no samples."""
    latencies = sorted(sample.latency_ns for sample in samples)
    return latencies[math.ceil(len(latencies) * percent / 100) - 1] / 1e3 if samples else math.nan


def slowest(samples: Sequence[Sample], percent: int) -> list[Sample]:
    count = math.ceil(len(samples) * percent / 100)
    return sorted(samples, key=lambda sample: -sample.latency_ns)[:count]


def stage_names(samples: Sequence[Sample]) -> list[str]:
    """The stages in the order that requests pass them, even if their routes differ."""
    names: list[str] = []
    for way in dict.fromkeys(tuple(name for name, _ in sample.stages) for sample in samples):
        place = len(names)
        for name in reversed(way):
            if name not in names:
                names.insert(place, name)
            place = names.index(name)
    return names


def stage_means_us(samples: Sequence[Sample], names: Sequence[str]) -> list[float]:
    """Over all the samples, also those without the stage, so that they add up to the mean."""
    totals: Counter[str] = Counter()
    for sample in samples:
        for name, took in sample.stages:
            totals[name] += took
    return [totals[name] / len(samples) / 1e3 if samples else math.nan for name in names]
