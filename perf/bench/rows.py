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


# These three bound Skerry's own figure. `text` shows the bound, if that is not a plain number.
def at_least(least: float, text: str = "") -> Target:
    return Target(f"≥ {text or format(least, ',g')}", lambda own, _: own >= least)


def at_most(most: float, text: str = "") -> Target:
    return Target(f"≤ {text or format(most, ',g')}", lambda own, _: own <= most)


def under(bound: float, text: str = "") -> Target:
    return Target(f"< {text or format(bound, ',g')}", lambda own, _: own < bound)


NONE = Target("none", lambda own, _: own == 0)
AHEAD = Target("> 1×", lambda _, ratio: ratio > 1)


@dataclass(frozen=True)
class Row:
    load: str
    unit: str
    # For each round, a figure for Skerry and for as many of the next servers as were measured.
    # There are no rounds if this machine cannot measure the row.
    rounds: Sequence[Sequence[float]]
    target: Target | None = None  # None for a figure that only explains another.
    digits: int = 0
    chart: str = ""  # Its title, if it is in the chart.

    def figure(self, server: int) -> float:
        return statistics.median(figures[server] for figures in self.rounds)

    def ratio(self, server: int) -> float:
        """The median of the ratios within rounds, since a machine's speed drifts between rounds."""
        if any(server >= len(figures) or figures[server] == 0 for figures in self.rounds):
            return float("nan")
        return statistics.median(figures[0] / figures[server] for figures in self.rounds)

    def is_missed(self) -> bool:
        if not self.target or not self.rounds:
            return False
        return not self.target.is_met(self.figure(0), self.ratio(1))

    def text(self, servers: int) -> str:
        cells = [self.load, self.unit, *map(self._cell, range(servers))]
        if not self.target:
            return line_of([*cells, "", ""])
        verdict = "NO" if self.is_missed() else "yes" if self.rounds else "not measured"
        return line_of([*cells, self.target.text, verdict])

    def _cell(self, server: int) -> str:
        if not self.rounds or server >= len(self.rounds[0]):
            return ""
        ratio = f" ({self.ratio(server):.2f}×)" if server and self.ratio(server) > 0 else ""
        return f"{self.figure(server):,.{self.digits}f}{ratio}"


def heading(labels: Sequence[str]) -> str:
    return head_of(["load", "unit", *labels, "target", "met"])


def head_of(cells: Sequence[str]) -> str:
    return line_of(cells) + "\n" + line_of(["---"] * len(cells))


def line_of(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cells) + " |"
