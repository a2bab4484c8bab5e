"""A row of the table, its target, and how it is printed."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    text: str
    is_met: Callable[[float, float], bool]  # Given Skerry's figure and its ratio to the reference.


def ratio_at_least(least: float) -> Target:
    return Target(f"≥ {least:g}×", lambda _, ratio: ratio >= least)


def ratio_at_most(most: float) -> Target:
    return Target(f"≤ {most:g}×", lambda _, ratio: ratio <= most)


AHEAD = Target("> 1×", lambda _, ratio: ratio > 1)


@dataclass(frozen=True)
class Row:
    load: str
    unit: str
    rounds: Sequence[Sequence[float]]  # For each round, a figure for each server. Skerry is first.
    target: Target
    digits: int = 0

    def figure(self, server: int) -> float:
        return statistics.median(figures[server] for figures in self.rounds)

    def ratio(self, server: int) -> float:
        """Taken within each round, because a machine's speed drifts between them."""
        if any(figures[server] == 0 for figures in self.rounds):
            return float("nan")
        return statistics.median(figures[0] / figures[server] for figures in self.rounds)

    def is_met(self) -> bool:
        return self.target.is_met(self.figure(0), self.ratio(1))

    def text(self) -> str:
        cells = [self.load, self.unit, f"{self.figure(0):,.{self.digits}f}"]
        for server in range(1, len(self.rounds[0])):
            ratio = f" ({self.ratio(server):.2f}×)" if self.ratio(server) > 0 else ""
            cells.append(f"{self.figure(server):,.{self.digits}f}{ratio}")
        return _line([*cells, self.target.text, "yes" if self.is_met() else "NO"])


def heading(labels: Sequence[str]) -> str:
    cells = ["load", "unit", *labels, "target", "met"]
    return _line(cells) + "\n" + _line(["---"] * len(cells))


def _line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cells) + " |"
