"""scikit-learn treats rows as independent, but these are samples in time. Notice what it did."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError

REMEDY = "split it into whole stretches, as KFold, GroupKFold and shuffle=False do"
_JUMP = 1.5  # usual steps of the index
_MOST_JUMPS = 0.02  # of the rows
_SHUFFLED = 0.5  # of the variance lies between neighbours; it is all of it in shuffled rows
_FEWEST_ROWS = 256  # to judge by
_MOST_PARTS = 512
_DRIFT = 4  # parts, by which rows that were picked at random run ahead or behind
_LEVEL_SECONDS = 0.05
_ALIKE = 0.82
_FASTER = 1.35
_FEW_SWELLS, _SOME_SWELLS, _MANY_SWELLS = 13, 25, 50
# In distances between two random halves of the test. Another repetition of one script is farther.
_NEAR, _VERY_NEAR = 1.2, 0.85


def stretches_of(table: Any, rows: int, shortest: float) -> list[tuple[int, int]]:
    """Where the index of a DataFrame runs on evenly. A scrap stays joined to its neighbour."""
    index = np.asarray(getattr(table, "index", None))
    if index.shape != (rows,) or index.dtype.kind not in "iufmM" or rows < 2:
        return [(0, rows)]
    steps = np.diff(index.astype(np.float64))
    usual = np.median(np.abs(steps))
    jumps = np.flatnonzero((steps < 0) | (steps > _JUMP * usual)) + 1
    if not usual:  # it labels the rows, and does not count them
        return [(0, rows)]
    if len(jumps) > _MOST_JUMPS * rows:
        raise EmgzooError(
            f"X: its index shows that rows were shuffled or picked out; {REMEDY}. If they are "
            "samples in order, call reset_index(drop=True)"
        )
    cuts = [0]
    for jump in jumps.tolist():
        if min(jump - cuts[-1], rows - jump) >= shortest:
            cuts.append(jump)
    return list(pairwise([*cuts, rows]))


def refuse_if_shuffled(targets: np.ndarray) -> None:
    """A hand does not leap across its range from one sample to the next."""
    known = targets[np.isfinite(targets).all(axis=1)].astype(np.float64)
    if len(known) < _FEWEST_ROWS:
        return
    if np.diff(known, axis=0).var(axis=0).sum() / 2 > _SHUFFLED * known.var(axis=0).sum():
        raise EmgzooError(
            "y: leaps from row to row, so the samples seem shuffled, which destroys the signal; "
            f"{REMEDY}. train_test_split shuffles by default"
        )


def _standardised(levels: np.ndarray) -> np.ndarray:
    return (levels - levels.mean(axis=0)) / (levels.std(axis=0) + 1e-300)


def _outline(signal: np.ndarray, parts: int) -> np.ndarray:
    sizes = np.array_split(np.abs(signal - signal.mean(axis=0)), parts)
    return _standardised(np.array([part.mean(axis=0) for part in sizes], float))


def _distance(one: np.ndarray, other: np.ndarray) -> float:
    """One less the correlation of two outlines, after dynamic time warping."""
    parts = len(one)
    totals = np.full((parts + 1, parts + 1), np.inf)
    totals[0, 0] = 0
    for i in range(parts):
        first = max(i - _DRIFT, 0)
        for j, cost in enumerate(((one[i] - other[first : i + _DRIFT + 1]) ** 2).mean(1), first):
            totals[i + 1, j + 1] = cost + min(
                totals[i, j] + cost, totals[i, j + 1], totals[i + 1, j]
            )
    return float(totals[-1, -1] / (4 * parts))


def _swell(signal: np.ndarray, rate: float) -> int:
    """How many samples its level takes to change."""
    length = max(1, round(_LEVEL_SECONDS * rate))
    if (count := len(signal) // length) < 3:
        return len(signal)
    sizes = np.abs(signal - signal.mean(axis=0))
    levels = sizes[: count * length].reshape(count, length, -1).mean(axis=1, dtype=float)
    power = (np.abs(np.fft.rfft(_standardised(levels), 2 * count, axis=0)) ** 2).sum(axis=1)
    lagged = np.fft.irfft(power)[1:count]  # the autocorrelation, without the noise at lag 0
    return length * (1 + int(np.argmax(lagged < lagged[0] / 2)))


@dataclass(frozen=True, eq=False)
class Course:
    """How the activity of the training signal goes."""

    outline: np.ndarray  # (parts, channels) of levels
    swell: int
    samples: int

    @classmethod
    def of(cls, signal: np.ndarray, rate: float) -> "Course":
        # Rows that are picked at random drift by the root of their number.
        parts = min(int((1.5 * len(signal)) ** 0.5), _MOST_PARTS)
        return cls(_outline(signal, parts), _swell(signal, rate), len(signal))

    def is_replayed_by(self, tested: np.ndarray, rate: float, is_envelope: bool) -> bool:
        """As closely as only rows from among the training rows would. A few swells cannot tell."""
        parts, swells = len(self.outline), self.samples / self.swell
        if len(tested) < 3 * parts or self.samples < _FEWEST_ROWS or swells < _FEW_SWELLS:
            return False
        if (distance := _distance(self.outline, _outline(tested, parts))) > 1 - _ALIKE:
            return False
        random = np.random.default_rng(0)
        halves = [random.permutation(len(tested)) % 2 for _ in range(3)]
        by_chance = np.mean(
            [_distance(*(_outline(tested[half == n], parts) for n in (0, 1))) for half in halves]
        )
        if self.swell > _FASTER * _swell(tested, rate) or (is_envelope and swells >= _MANY_SWELLS):
            return bool(distance < _NEAR * by_chance)
        return bool(swells >= _SOME_SWELLS and distance < _VERY_NEAR * by_chance)
