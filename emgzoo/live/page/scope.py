"""The last seconds of signal, as the page draws them."""

from typing import Any

import numpy as np

from emgzoo.live.page.flaws import is_raw, states_of
from emgzoo.live.sources.base import Description

_SECONDS, _POINTS, _MOST_TRACES = 3.0, 150, 32
_LEVEL_SECONDS = 0.25
_KEPT_SECONDS = 10.0  # over which a healthy channel swells
_MOST_KEPT_VALUES = 2**19


class Scope:
    """A ring buffer without a lock: a read that overlaps a write only blurs one picture."""

    def __init__(self, described: Description) -> None:
        self._described, self._count, self._size = described, 0, 0.0
        self._drawn = max(_POINTS, round(_SECONDS * described.rate))
        kept = min(round(_KEPT_SECONDS * described.rate), _MOST_KEPT_VALUES // described.channels)
        self._ring = np.zeros((max(self._drawn, kept), described.channels))

    def add(self, samples: np.ndarray) -> None:
        newest, stop = samples[-len(self._ring) :], self._count + len(samples)
        self._ring[np.arange(stop - len(newest), stop) % len(self._ring)] = newest
        self._count = stop

    def last(self, seconds: float = _KEPT_SECONDS) -> np.ndarray:
        stop = self._count
        count = min(stop, len(self._ring), max(2, round(seconds * self._described.rate)))
        return self._ring.take(np.arange(stop - count, stop), axis=0, mode="wrap")

    def health(self) -> list[str]:
        if not len(second := self.last(1.0)):
            return []
        lately, rate = self.last(), self._described.rate
        return states_of(second, lately, rate, is_raw(second, self._described)).tolist()

    def picture(self) -> dict[str, Any]:
        """Traces from -100 to 100, all on one scale, and each channel's level from 0 to 1."""
        if len(recent := self.last(_SECONDS)) < 2:
            return {"channels": [], "lows": [], "highs": [], "levels": []}
        known = np.isfinite(recent)
        means = np.where(known, recent, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        centred = np.where(known, recent - means, 0)
        # Rest would fill the picture if it alone set the scale.
        swings = np.abs(centred).max(axis=0)
        self._size = max(0.995 * self._size, float(np.quantile(swings, 0.8)), 1e-30)
        latest = centred[-max(2, round(_LEVEL_SECONDS * self._described.rate)) :]
        shown = np.unique(np.linspace(0, recent.shape[1] - 1, _MOST_TRACES).round().astype(int))
        padded = np.pad(centred[:, shown], ((max(0, self._drawn - len(recent)), 0), (0, 0)))
        starts = np.linspace(0, len(padded), _POINTS, endpoint=False).astype(int)
        lows, highs = (
            np.clip(100 * extreme.reduceat(padded, starts).T / self._size, -100, 100).astype(int)
            for extreme in (np.minimum, np.maximum)
        )
        levels = np.clip(3 * np.sqrt(np.mean(latest**2, axis=0)) / self._size, 0, 1)
        pictured = {"channels": shown, "lows": lows, "highs": highs, "levels": levels.round(2)}
        return {name: values.tolist() for name, values in pictured.items()}
