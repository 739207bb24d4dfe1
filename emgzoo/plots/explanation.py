"""What each channel is worth, where its electrode sits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Circle, Rectangle

from emgzoo.plots.style import COLOURS, INK, plain

KEPT = COLOURS[1]
_PITCH = 1.25  # between electrodes on a ring, in their diameters
_MOST_NAMED = 24


def _ring_places(rings: Sequence[int], count: int) -> tuple[np.ndarray, list[float]]:
    """The first ring is outermost, and runs clockwise from the top. Other channels lie below."""
    radii: list[float] = []
    for size in reversed(rings):
        radii.insert(0, max(0.8 * _PITCH / np.sin(np.pi / size), radii[0] + _PITCH if radii else 0))
    turns = [2 * np.pi * np.arange(size) / size for size in rings]
    places = [r * np.c_[np.sin(turn), np.cos(turn)] for r, turn in zip(radii, turns, strict=True)]
    others = count - sum(rings)
    across = max(1, min(others, int(2 * radii[0] / _PITCH) + 1))
    rows, columns = np.divmod(np.arange(others), across)
    below = np.c_[columns - (across - 1) / 2, -rows - 1.1] * _PITCH - (0, radii[0])
    return np.vstack([*places, below]), radii


def draw_electrodes(
    ax: Axes,
    losses: np.ndarray,
    rings: Sequence[int] | None,
    grid: Sequence[int] | None,
    kept: Sequence[int],
    inches: tuple[float, float],
) -> PatchCollection:
    if grid:
        rows, columns = np.divmod(np.arange(len(losses)), grid[1])
        places = np.c_[columns, -rows].astype(float)
        shapes = [Rectangle((x - 0.45, y - 0.45), 0.9, 0.9) for x, y in places]
    else:
        places, radii = _ring_places(rings or (), len(losses))
        shapes = [Circle((x, y), 0.5) for x, y in places]  # type: ignore[misc]
        for radius in radii:
            ax.add_patch(Circle((0, 0), radius, fill=False, color="#c5cad0", zorder=0))
    is_kept, top = np.isin(np.arange(len(losses)), kept), max(losses.max(), 1e-3)
    electrodes = PatchCollection(shapes, array=losses, cmap="Blues", clim=(0, top))
    electrodes.set_edgecolor(np.where(is_kept, KEPT, "#c5cad0").tolist())
    electrodes.set_linewidth(np.where(is_kept, 1.8, 0.5).tolist())
    ax.add_collection(electrodes)
    low, high = places.min(axis=0) - 0.65, places.max(axis=0) + 0.65
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    size = min(8.0, 72 * min(inches / (high - low)) / (0.8 + 0.45 * len(str(len(losses) - 1))))
    for channel, ((x, y), loss) in enumerate(zip(places, losses, strict=True)):
        if size >= 4:
            colour = "white" if loss > 0.55 * top else INK
            ax.text(x, y, str(channel), ha="center", va="center", color=colour, size=size)
    return electrodes


def draw_bars(ax: Axes, values: Sequence[float], names: Sequence[str], kept: Sequence[int]) -> None:
    places = range(len(values))
    ax.barh(places, values, color=[KEPT if place in kept else COLOURS[0] for place in places])
    ticks = places[:: -(-len(values) // _MOST_NAMED)]
    ax.set_yticks(ticks, [plain(names[tick], 20) for tick in ticks])
    ax.set_ylim(len(values) - 0.4, -0.6)
    ax.axvline(0, color=INK, linewidth=0.6)
