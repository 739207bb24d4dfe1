"""Cutting a signal into holds: stretches in which one gesture is kept up."""

from itertools import pairwise

import numpy as np

from emgzoo.dsp.front_end import FrontEnd
from emgzoo.recording.arrays import runs

_SHORTEST, _LONGEST = 0.5, 6.0  # seconds
_CUT_COST = 1.6  # in independent values of every feature


def _whitened(values: np.ndarray, lag: int) -> np.ndarray:
    """By the signal's own noise: its changes over one span, without the few large ones."""
    steps = values[lag:] - values[:-lag]
    sizes = np.square(steps / (steps.std(axis=0) + 1e-9)).sum(axis=1)
    quiet = steps[sizes <= np.quantile(sizes, 0.85)]
    noise = quiet.T @ quiet / (2 * len(quiet))
    noise += np.diag(0.1 * np.diag(noise) + 1e-5)
    return values @ np.linalg.inv(np.linalg.cholesky(noise)).T


def _cuts(white: np.ndarray, shortest: int, longest: int, cost: float) -> list[int]:
    """The cuts that minimise the squared distance from each piece's mean, plus `cost` for each."""
    totals = np.vstack([np.zeros(white.shape[1]), np.cumsum(white - white.mean(axis=0), axis=0)])
    best, previous = np.r_[0, np.full(len(white), np.inf)], np.zeros(len(totals), np.int64)
    for stop in range(shortest, len(totals)):
        first, last = max(0, stop - longest), stop - shortest + 1
        sums = totals[stop] - totals[first:last]
        costs = best[first:last] - np.einsum("ij,ij->i", sums, sums) / (
            stop - np.arange(first, last)
        )
        previous[stop] = first + costs.argmin()
        best[stop] = costs.min() + cost
    cuts = [len(white)]
    while cuts[-1]:
        cuts.append(int(previous[cuts[-1]]))
    return cuts[::-1]


def labelled_runs(labels: np.ndarray, stretch: np.ndarray) -> list[np.ndarray]:
    """The rows of each run of one label within one stretch."""
    cuts = np.flatnonzero((np.diff(labels) != 0) | (np.diff(stretch) != 0)) + 1
    return np.split(np.arange(len(labels)), cuts)


def find_holds(values: np.ndarray, stretch: np.ndarray, front_end: FrontEnd) -> list[np.ndarray]:
    """The rows of each hold, without those that straddle a change. `values` is (rows, features)."""
    span = front_end.warm_up_frames + 1
    shortest = max(2, round(_SHORTEST / front_end.step))
    if len(values) < shortest + span:
        return []
    white, holds = _whitened(values, span), []
    longest, margin = round(_LONGEST / front_end.step), span // 2
    for start, stop in runs(stretch):
        if stop - start >= shortest:
            cuts = _cuts(
                white[start:stop], shortest, longest, _CUT_COST * span * (white.shape[1] + 16)
            )
            holds += [np.arange(start + a + margin, start + b - margin) for a, b in pairwise(cuts)]
    return [rows for rows in holds if len(rows) > 1]
