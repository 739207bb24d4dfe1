"""Figures of scores."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgzoo.plots.style import COLOURS, INK, WIDE, new_figure, plain


def _with_legend(width: float, entries: int) -> tuple[Figure, Axes, Any]:
    """On a narrow page the legend goes below the plot, which grows to make room."""
    is_narrow = width < WIDE
    figure, (ax,) = new_figure(width, 2.8 + 0.22 * entries if is_narrow else 3.8)
    ax.grid(axis="y", alpha=0.25)
    return figure, ax, "outside lower left" if is_narrow else "outside right upper"


def confusion_figure(
    counts: Sequence[Sequence[int]], labels: Sequence[str], width: float = WIDE
) -> Figure:
    shares = np.array(counts) / np.maximum(np.sum(counts, axis=1, keepdims=True), 1)
    figure, (ax,) = new_figure(width, min(8.0, width, 2.4 + 0.35 * len(labels)))
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    names = [plain(label, 24 if width >= WIDE else 12) for label in labels]
    ax.set_xticks(range(len(names)), names, rotation=40, ha="right")
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="predicted (% of the true class)", ylabel="true")
    for (row, column), share in np.ndenumerate(shares):
        if share >= 0.005 and len(labels) <= 2.2 * width:
            colour = "white" if share > 0.55 else INK
            ax.text(
                column, row, f"{100 * share:.0f}", ha="center", va="center", color=colour, size=9
            )
    return figure


def curve_figure(
    curves: Mapping[str, Sequence[tuple[float, float]]],
    levels: Mapping[str, float],
    x_label: str,
    y_label: str,
    width: float = WIDE,
) -> Figure:
    """A line for each curve, and a dotted one across for each level."""
    figure, ax, place = _with_legend(width, len(curves) + len(levels))
    xs = sorted({x for points in curves.values() for x, _ in points})
    finite = [x for x in xs if x < np.inf] or [0.0]
    beyond = finite[-1] + max(np.ptp(finite) / 3, 1)  # where an infinite signal-to-noise ratio goes
    for number, (name, points) in enumerate(curves.items()):
        colour = COLOURS[number % len(COLOURS)]
        ax.plot(
            [min(x, beyond) for x, _ in points],
            [y for _, y in points],
            "o-",
            markersize=5,
            color=colour,
            label=plain(name),
        )
    for name, level in levels.items():
        ax.axhline(level, linestyle=":", color=INK, label=plain(name))
    ax.set_xticks(
        [min(x, beyond) for x in xs], [f"{x:g}" if x < np.inf else "no noise" for x in xs]
    )
    ax.set(xlabel=textwrap.fill(x_label, round(10 * width)), ylabel=y_label)
    figure.legend(loc=place, frameon=False, fontsize=9)
    return figure


def dots_figure(
    groups: Mapping[str, Mapping[str, float]], label: str, width: float = WIDE
) -> Figure:
    """A dot for each group's score on each item, such as each model's on each subject."""
    items = list(dict.fromkeys(item for scores in groups.values() for item in scores))
    figure, ax, place = _with_legend(width, len(groups))
    for number, (name, scores) in enumerate(groups.items()):
        shift = 0.5 * (number + 0.5) / len(groups) - 0.25
        places = [items.index(item) + shift for item in scores]
        colour = COLOURS[number % len(COLOURS)]
        ax.scatter(places, list(scores.values()), color=colour, label=plain(name), zorder=2)
    names = [plain(item, 24) for item in items]
    tilted = sum(map(len, names)) > 7 * width
    ax.set_xticks(
        range(len(items)), names, rotation=30 * tilted, ha="right" if tilted else "center"
    )
    ax.set(ylabel=label, xlim=(-0.6, len(items) - 0.4))
    figure.legend(loc=place, frameon=False, fontsize=9)
    return figure
