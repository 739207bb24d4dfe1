"""What `emgzoo.explain` finds, as tables and a figure."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emgzoo.plots.explanation import KEPT, draw_bars, draw_electrodes
from emgzoo.plots.style import INK, WIDE, empty_figure, styled, text_size
from emgzoo.reports import page
from emgzoo.reports.results import TITLES
from emgzoo.storage.tables import Table

_MOST_LISTED = 16
_CHOSEN_HERE = (
    "Each channel to keep adds most to those before it, with the others inferred from them. These "
    "scores are measured on the data that chose the channels: to know what they give, calibrate "
    "on them alone, and test on other data."
)


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """A loss is positive where the score gets worse, whichever way that is."""

    metric: str
    score: float  # with nothing taken out
    channels: np.ndarray  # (channels,): the score that is lost without each
    spans: np.ndarray  # (spans, 2): from and to, in seconds before the moment that is predicted
    past: np.ndarray  # (spans,): the score that is lost without each
    best: list[int]  # the channels to keep, in the order in which they were chosen
    best_scores: np.ndarray  # the score with the first of them, the first two, and so on
    windows: int  # how many predictions were scored
    channel_names: Sequence[str] | None = None
    rings: Sequence[int] | None = None
    grid: Sequence[int] | None = None

    @property
    def _lost(self) -> str:
        title = TITLES[self.metric]
        return f"{title} added" if "RMS" in title else f"{title} lost"

    @property
    def _span_names(self) -> list[str]:
        return [f"{newest:.3g} to {oldest:.3g}" for newest, oldest in self.spans]

    def _name(self, channel: int) -> str:
        return f"{channel} ({self.channel_names[channel]})" if self.channel_names else str(channel)

    def _parts(self) -> Iterator[str | Table]:
        title, count = TITLES[self.metric], len(self.channels)
        yield (
            f"{title} is {self.score:.3f} on {self.windows} predictions, before any smoothing. "
            "Each channel and each span of the past was in turn held at its usual level. "
            "Channels are counted from 0."
        )
        if self.channels.any():
            ranked = np.argsort(-self.channels, kind="stable")[:_MOST_LISTED]
            among = f" (top {len(ranked)} of {count})" if len(ranked) < count else ""
            rows = [[self._name(channel), _fixed(self.channels[channel])] for channel in ranked]
            yield Table([f"Channel{among}", self._lost], rows)
        else:
            yield "No channel is missed alone, which does not mean that all can go together."
        spans = zip(self._span_names, map(_fixed, self.past), strict=True)
        yield Table(["Seconds ago", self._lost], list(map(list, spans)))
        if self.best:
            kept = zip(map(self._name, self.best), map(_fixed, self.best_scores), strict=True)
            yield Table(["Channel to keep", f"{title} so far"], list(map(list, kept)))
            yield _CHOSEN_HERE

    def __repr__(self) -> str:
        parts = (textwrap.fill(p, 100) if isinstance(p, str) else p.text() for p in self._parts())
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = (page.paragraph(p) if isinstance(p, str) else page.table(p) for p in self._parts())
        return f'<div class="explanation">{"".join(parts)}</div>'

    def plot(self, width: float = WIDE) -> Figure:
        """Draw the channels on their ring or grid, or else as bars, beside the past and the best.

        Args:
            width: In inches. A narrower figure has its panels one above the other.

        Returns:
            A matplotlib Figure.

        Example:
            >>> emgzoo.explain(mine, trial, keep=2).plot().savefig("channels.png")
        """
        lost, size, kept = f"{self._lost} without it", text_size(width), self.best
        panels = ["channels", *["past"] * (len(self.past) > 1), *["best"] * bool(kept)]
        shares = [2.2, 1, 1][: len(panels)]
        if width >= WIDE:
            figure = empty_figure(width, 4.2)
            mosaic: Any = [["channels", name] for name in panels[1:]] or [panels]
            axes = figure.subplot_mosaic(mosaic, gridspec_kw={"wspace": 0.08})
        else:
            figure = empty_figure(width, 1.55 * sum(shares))
            parts = figure.subfigures(len(panels), squeeze=False, height_ratios=shares)[:, 0]
            axes = {name: part.subplots() for name, part in zip(panels, parts, strict=True)}
        for ax in axes.values():
            styled(ax, width)
        ax = axes["channels"]
        ax.set_title("Channels" + ", with the best few in orange" * bool(kept), size=size + 1)
        if self.grid or self.rings:
            room = (3.6, 3.6) if width >= WIDE else (width - 0.9, 2.9)
            electrodes = draw_electrodes(ax, self.channels, self.rings, self.grid, kept, room)
            bar = ax.figure.colorbar(electrodes, ax=ax, shrink=0.8, label=lost)
            styled(bar.ax, width)
        else:
            names = list(map(self._name, range(len(self.channels))))
            draw_bars(ax, self.channels.tolist(), names, kept)
            ax.set_xlabel(lost)
        if "past" in axes:
            draw_bars(axes["past"], self.past.tolist(), self._span_names, ())
            axes["past"].set(xlabel=lost, ylabel="seconds ago")
        if "best" in axes:
            ax = axes["best"]
            ax.plot(self.best_scores, "o-", markersize=4, color=KEPT)
            ax.axhline(self.score, linestyle=":", color=INK, label="all channels")
            ticks = range(0, len(kept), -(-len(kept) // 8))
            ax.set_xticks(ticks, [f"{'+' * bool(tick)}{kept[tick]}" for tick in ticks])
            ax.set(
                xlabel="channels kept, scored on the data that chose them",
                ylabel=TITLES[self.metric],
            )
            ax.xaxis.label.set_fontsize(size)
            ax.legend(frameon=False, fontsize=size)
        return figure


def _fixed(value: float) -> str:
    """Small losses are noise, and would stand out in the tables' usual notation for them."""
    return f"{value:z.3f}"
