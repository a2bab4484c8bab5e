"""Draws the picture, and prints the stages as a table."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from . import drawing, figures
from .samples import Sample, TraceError, from_origins, read


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "perf/plot-trace", description="Plots throughput, latency and its stages from a trace.")
    parser.add_argument("csv", type=Path, help="what `xseg trace` wrote")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE",
                        help="a .png, .svg or .pdf; default: the CSV's name, with .png")
    parser.add_argument("--origin", action="append", default=[], metavar="PORT",
                        help="whose requests to plot; may be repeated; "
                        "default: the ports at which requests enter the pipeline")
    parser.add_argument("--periods", type=int, default=60, metavar="N",
                        help="how many parts to cut the time into; default 60")
    arguments = parser.parse_args()
    arguments.output = arguments.output or Path(arguments.csv.stem + ".png")
    if arguments.output.suffix not in (".png", ".svg", ".pdf"):
        parser.error("--output must end in .png, .svg or .pdf")
    if not 2 <= arguments.periods <= 10_000:
        parser.error("--periods must be from 2 to 10000")
    return arguments


def print_stages(samples: Sequence[Sample]) -> None:
    names = figures.stage_names(samples)
    means = [figures.stage_means_us(part, names) for part in (samples, figures.slowest(samples, 1))]
    print("| stage | mean µs | in the slowest 1% |\n| --- | --- | --- |")
    for name, usual, slow in [*zip(names, *means), ("all", sum(means[0]), sum(means[1]))]:
        print(f"| {name} | {usual:,.1f} | {slow:,.1f} |")


def main() -> None:
    arguments = read_arguments()
    try:
        with arguments.csv.open(newline="") as lines:
            samples = from_origins(read(lines), arguments.origin)
        dropped = sum(sample.dropped_before for sample in samples)
        periods = figures.Periods.covering(samples, arguments.periods)
        title = f"{len(samples):,} samples, one request in {samples[0].one_in:,}"
        drawing.draw(samples, periods, title + (f"; {dropped:,} dropped" if dropped else ""),
                     arguments.output)
    except (TraceError, OSError) as error:
        sys.exit(f"perf/plot-trace: {error}")
    print_stages(samples)
    print(f"\nThe plots are in {arguments.output}.")


main()
