"""Figures for reports and loggers. They need no display, and names in them stay plain text."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgzoo.dsp.targets import is_known

_COLOURS = ("#0b6fb8", "#e0701b", "#2a9461", "#b8437f", "#7059b3", "#8a6d3b", "#4aa8c0", "#666666")
_TRUTH = "#30343a"
_WIDTH = 9.6
_MOST_TRACES = 10


def _plain(text: object, longest: int = 40) -> str:
    """Matplotlib reads $...$ as mathematics, and hides legend entries that start with _."""
    shown = str(text) if len(str(text)) <= longest else str(text)[: longest - 1] + "…"
    return (" " * shown.startswith("_") + shown).replace("$", r"\$")


def _figure(height: float, rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure((_WIDTH, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, sharex=True, squeeze=False).ravel())
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return figure, axes


def trace_figure(
    time: np.ndarray | None,
    predicted: np.ndarray,
    true: np.ndarray,
    names: Sequence[str] | None,
    unit: str | None,
) -> Figure:
    """Predicted against true, with a panel for each column."""
    if true.ndim == 1:
        predicted, true = predicted[:, None], np.where(is_known(true), true, np.nan)[:, None]
    count = min(true.shape[1], _MOST_TRACES)
    columns = 2 if count > 3 else 1
    rows = -(-count // columns)
    figure, axes = _figure(0.9 + 1.2 * rows, rows, columns)
    x = np.arange(len(true)) if time is None else time
    for column, ax in enumerate(axes[:count]):
        ax.plot(x, true[:, column], color=_TRUTH, linewidth=1.0, label="measured")
        ax.plot(x, predicted[:, column], color=_COLOURS[1], linewidth=1.1, label="predicted")
        ax.set_title(_plain(names[column]) if names else "", loc="left", fontsize=9, pad=2)
        ax.margins(x=0)
    for ax in axes[count:]:
        ax.set_visible(False)
    figure.supxlabel("prediction" if time is None else "seconds", fontsize=9)
    figure.supylabel(_plain(unit or ""), fontsize=9)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=2, frameon=False, fontsize=9)
    return figure


def confusion_figure(counts: Sequence[Sequence[int]], labels: Sequence[str]) -> Figure:
    shares = np.array(counts) / np.maximum(np.sum(counts, axis=1, keepdims=True), 1)
    figure, (ax,) = _figure(min(8.0, 2.4 + 0.35 * len(labels)))
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    names = [_plain(label, 24) for label in labels]
    ax.set_xticks(range(len(names)), names, rotation=40, ha="right")
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="predicted (% of the true class)", ylabel="true")
    for (row, column), share in np.ndenumerate(shares):
        if share >= 0.005 and len(labels) <= 20:
            colour = "white" if share > 0.55 else _TRUTH
            ax.text(column, row, f"{100 * share:.0f}", ha="center", va="center", color=colour)
    return figure


def curve_figure(
    curves: Mapping[str, Sequence[tuple[float, float]]],
    levels: Mapping[str, float],
    x_label: str,
    y_label: str,
) -> Figure:
    """A line for each curve, and a dotted one across for each level."""
    figure, (ax,) = _figure(3.8)
    xs = sorted({x for points in curves.values() for x, _ in points})
    finite = [x for x in xs if x < np.inf] or [0.0]
    beyond = finite[-1] + max(np.ptp(finite) / 3, 1)  # where an infinite signal-to-noise ratio goes
    for number, (name, points) in enumerate(curves.items()):
        colour = _COLOURS[number % len(_COLOURS)]
        ax.plot(
            [min(x, beyond) for x, _ in points],
            [y for _, y in points],
            "o-",
            markersize=5,
            color=colour,
            label=_plain(name),
        )
    for name, level in levels.items():
        ax.axhline(level, linestyle=":", color=_TRUTH, label=_plain(name))
    ax.set_xticks(
        [min(x, beyond) for x in xs], [f"{x:g}" if x < np.inf else "no noise" for x in xs]
    )
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.grid(axis="y", alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def dots_figure(groups: Mapping[str, Mapping[str, float]], label: str) -> Figure:
    """A dot for each group's score on each item, such as each model's on each subject."""
    items = list(dict.fromkeys(item for scores in groups.values() for item in scores))
    figure, (ax,) = _figure(3.8)
    for number, (name, scores) in enumerate(groups.items()):
        shift = 0.5 * (number + 0.5) / len(groups) - 0.25
        places = [items.index(item) + shift for item in scores]
        colour = _COLOURS[number % len(_COLOURS)]
        ax.scatter(places, list(scores.values()), color=colour, label=_plain(name), zorder=2)
    names = [_plain(item, 24) for item in items]
    tilted = sum(map(len, names)) > 70
    ax.set_xticks(
        range(len(items)), names, rotation=30 * tilted, ha="right" if tilted else "center"
    )
    ax.set(ylabel=label, xlim=(-0.6, len(items) - 0.4))
    ax.grid(axis="y", alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure
