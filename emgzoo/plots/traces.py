"""Signals and predictions against time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgzoo.plots.style import COLOURS, INK, WIDE, legend_above, new_figure, plain, text_size

_MOST_TRACES = 10
_MOST_POINTS = 4000
_PANEL_INCHES, _ROW_INCHES = 1.1, 0.2
_TALLEST_COLUMN = 8.5  # inches, which leaves a journal's page room for a caption


@dataclass(frozen=True)
class Line:
    name: str
    time: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Panel:
    title: str
    lines: list[Line]
    classes: Mapping[int, str] | None = None  # if the values are ids, the names that they have
    stacked: bool = False  # each line at a height of its own, as channels are drawn

    @property
    def ids(self) -> list[int]:
        return np.unique(np.concatenate([line.values for line in self.lines])).astype(int).tolist()

    @property
    def inches(self) -> float:
        rows = len(self.lines) if self.stacked else 0 if self.classes is None else len(self.ids)
        return max(_PANEL_INCHES, min(0.3 + _ROW_INCHES * rows, 8.0))


def _extremes(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A long line reduced to the lowest and highest value of each stretch, which looks the same."""
    if len(values) <= _MOST_POINTS:
        return time, values
    starts = np.arange(0, len(values), -(-2 * len(values) // _MOST_POINTS))
    bounds = [pick.reduceat(values, starts) for pick in (np.fmin, np.fmax)]
    return time[starts].repeat(2), np.column_stack(bounds).ravel()


def _draw_stacked(ax: Axes, lines: list[Line]) -> None:
    """All lines share one scale, so that a weak channel looks weak."""
    drawn = [_extremes(line.time, line.values) for line in lines]
    known = [values[~np.isnan(values)] for _, values in drawn]
    spacing = max((float(np.ptp(values)) for values in known if len(values)), default=0.0) or 1.0
    for row, ((time, values), present) in enumerate(zip(drawn, known, strict=True)):
        middle = np.median(present) if len(present) else 0.0
        ax.plot(time, (values - middle) / spacing - row, color=COLOURS[0], linewidth=0.7)
    ax.set_yticks(-np.arange(len(lines)), [plain(line.name, 20) for line in lines])
    ax.set_title(f"rows are {spacing:.3g} apart", loc="right", fontsize=8, pad=2, color=COLOURS[-1])


def _draw(ax: Axes, panel: Panel, width: float) -> None:
    title = plain(panel.title, 60 if width >= WIDE else 40)
    ax.set_title(title, loc="left", fontsize=text_size(width), pad=2)
    ax.margins(x=0)
    if panel.stacked:
        _draw_stacked(ax, panel.lines)
        return
    ids = [] if panel.classes is None else panel.ids
    for line in panel.lines:
        values = np.searchsorted(ids, line.values).astype(float) if ids else line.values
        colour = COLOURS[1] if line.name == "predicted" else INK
        ax.plot(*_extremes(line.time, values), color=colour, linewidth=1.0, label=line.name)
    if panel.classes is not None:
        names = {-1: "none", **panel.classes}
        ax.set_yticks(range(len(ids)), [plain(names.get(i, i), 18) for i in ids])


def panels_figure(
    panels: Sequence[Panel],
    width: float = WIDE,
    title: str = "",
    x_label: str = "seconds",
    cuts: Sequence[float] = (),
) -> Figure:
    """`cuts` are the times at which separate stretches were joined."""
    are_alike = not any(panel.stacked or panel.classes is not None for panel in panels)
    columns = 2 if are_alike and len(panels) > 3 and width >= WIDE else 1
    heights = [panel.inches for panel in panels[::columns]]
    height = min(0.9 + sum(heights), np.inf if width >= WIDE else _TALLEST_COLUMN)
    figure, axes = new_figure(width, height, heights, columns)
    for ax, panel in zip(axes, panels, strict=False):
        _draw(ax, panel, width)
        ax.vlines(cuts, 0, 1, COLOURS[-1], ":", linewidth=0.6, transform=ax.get_xaxis_transform())
    for ax in axes[len(panels) :]:
        ax.set_visible(False)
        axes[len(panels) - columns].tick_params(labelbottom=True)  # which is now its column's last
    figure.supxlabel(x_label, fontsize=text_size(width))
    if title:
        figure.suptitle(plain(title, 90), fontsize=10)
    elif len(panels[0].lines) > 1:
        legend_above(figure, *axes[0].get_legend_handles_labels())
    return figure


def compared_panels(
    time: np.ndarray,
    predicted: np.ndarray,
    true: np.ndarray,
    titles: Sequence[str],
    classes: Mapping[int, str] | None = None,
    truth: str = "measured",
) -> list[Panel]:
    """Predicted against measured: one panel for ids, or else one for each of the first columns."""

    def lines(measured: np.ndarray, decoded: np.ndarray) -> list[Line]:
        return [Line(truth, time, measured), Line("predicted", time, decoded)]

    if true.ndim == 1:
        return [Panel(titles[0], lines(true, predicted), classes or {})]
    columns = zip(titles[:_MOST_TRACES], true.T, predicted.T, strict=False)
    return [Panel(title, lines(measured, decoded)) for title, measured, decoded in columns]
