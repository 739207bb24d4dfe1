"""What all figures share."""

import io
import warnings
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0b6fb8", "#e0701b", "#2a9461", "#b8437f", "#7059b3", "#8a6d3b", "#4aa8c0", "#666666")
INK = "#30343a"
WIDE, NARROW = 9.6, 3.8  # inches: for a desktop and for a phone


def to_png(figure: Figure, dpi: int = 100) -> bytes:
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(png, format="png", dpi=dpi)
    return png.getvalue()


def plain(text: object, longest: int = 40) -> str:
    """Matplotlib reads $...$ as mathematics, and hides legend entries that start with _."""
    shown = str(text) if len(str(text)) <= longest else str(text)[: longest - 1] + "…"
    return (" " * shown.startswith("_") + shown).replace("$", r"\$")


def new_figure(
    width: float, height: float, shares: list[float] | None = None, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    """`shares` are the relative heights of the rows of panels."""
    figure, shares = Figure((width, height), layout="constrained"), shares or [1.0]
    # Without this, a notebook shows a Figure only once pyplot has been used.
    figure._repr_png_ = partial(to_png, figure)  # type: ignore[attr-defined]
    grid = figure.subplots(len(shares), columns, sharex=True, squeeze=False, height_ratios=shares)
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return figure, list(grid.flat)
