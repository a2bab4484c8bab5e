"""One picture of a trace: three plots over time, and the stages of all requests and the slowest."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import colormaps  # type: ignore[import]
from matplotlib.figure import Figure  # type: ignore[import]

from . import figures
from .figures import Periods
from .samples import Sample

PALETTE = [*colormaps["tab10"].colors, *colormaps["Set3"].colors]
LEGEND = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def _throughput(axes: Any, samples: Sequence[Sample], periods: Periods) -> None:
    axes.plot(periods.middles_s(), figures.throughput(samples, periods), label="all")
    if not all(sample.ok for sample in samples):
        axes.plot(periods.middles_s(), figures.failures(samples, periods), "r", label="failed")
    axes.set(title="Throughput", ylabel="requests/s", ylim=0)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(**LEGEND)


def _latency(axes: Any, parts: Sequence[Sequence[Sample]], periods: Periods) -> None:
    for percent, label in (99, "99%"), (90, "90%"), (50, "median"):
        axes.plot(periods.middles_s(), [figures.percentile_us(part, percent) for part in parts],
                  ".-", label=label)
    axes.set(title="Latency, from received to replied", ylabel="µs", yscale="log")
    axes.yaxis.get_major_locator().set_params(subs=(1, 2, 5))
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.yaxis.set_minor_formatter("")
    axes.legend(**LEGEND)


def _stages(axes: Any, parts: Sequence[Sequence[Sample]], periods: Periods,
            names: Sequence[str]) -> None:
    means = [figures.stage_means_us(part, names) for part in parts]
    axes.stackplot(periods.middles_s(), *zip(*means), labels=names, colors=PALETTE, step="mid")
    axes.set(title="Mean latency by stage", ylabel="µs", xlabel="seconds since the trace began")
    handles, labels = axes.get_legend_handles_labels()
    axes.legend(handles[::-1], labels[::-1], **LEGEND)


def _breakdown(axes: Any, title: str, samples: Sequence[Sample], names: Sequence[str]) -> None:
    means = figures.stage_means_us(samples, names)
    axes.bar_label(axes.barh(names, means, color=PALETTE), fmt="%.1f", padding=3)
    axes.set(title=f"{title}: {sum(means):,.1f} µs", xlabel="mean µs")
    axes.margins(x=0.2)
    axes.invert_yaxis()


def draw(samples: Sequence[Sample], periods: Periods, title: str, path: Path) -> None:
    names, parts = figures.stage_names(samples), periods.split(samples)
    figure = Figure(figsize=(10, 11), layout="constrained")
    figure.suptitle(title)
    top, bottom = figure.subfigures(2, height_ratios=(3, 1))
    over_time = top.subplots(3, sharex=True)
    _throughput(over_time[0], samples, periods)
    _latency(over_time[1], parts, periods)
    _stages(over_time[2], parts, periods, names)
    for axes in over_time:
        axes.grid(alpha=0.3)
    left, right = bottom.subplots(1, 2)
    _breakdown(left, "All requests", samples, names)
    _breakdown(right, "The slowest 1%", figures.slowest(samples, 1), names)
    figure.savefig(path)
