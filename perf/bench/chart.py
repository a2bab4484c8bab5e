"""The README's chart: a panel for each headline row, with a bar for each server."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure  # type: ignore[import]

from .rows import Row

OWN, OTHERS = "#0b6e99", "#a9b4be"


def _panel(axes: Any, row: Row, labels: Sequence[str]) -> None:
    figures = [row.figure(server) for server in range(len(labels))]
    bars = axes.barh(labels, figures, color=[OWN] + [OTHERS] * (len(labels) - 1))
    axes.bar_label(bars, [f"{figure:,.{row.digits}f}" for figure in figures], padding=4)
    axes.set_title(f"{row.chart}: {row.ratio(1):.2f}× the {row.unit}", loc="left", fontsize=11)
    axes.set(xlim=(0, 1.25 * max(figures)), xticks=[])
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[["top", "right", "bottom"]].set_visible(False)


def draw(rows: Sequence[Row], labels: Sequence[str], caption: str, path: Path) -> None:
    lines = (len(rows) + 1) // 2
    figure = Figure(figsize=(12, 0.4 + lines * (0.6 + 0.35 * len(labels))), layout="constrained")
    for number, row in enumerate(rows, 1):
        _panel(figure.add_subplot(lines, 2, number), row, labels)
    figure.supxlabel(caption, fontsize=9, color="#5a6875")
    figure.savefig(path, dpi=90)
