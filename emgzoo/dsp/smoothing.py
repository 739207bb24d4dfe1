"""Causal smoothers of a model's output. Each keeps its state between calls."""

import math
from collections.abc import Callable

import numpy as np

from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.sliding import sliding_sum
from emgzoo.dsp.targets import Classes

Smoother = Callable[[np.ndarray], np.ndarray]

# Chosen on DB1's pretraining people.
_MARKOV_SECONDS = 2.0
_DWELL_SECONDS = 2.5
_NOT_THROUGH_REST = 0.02
_READINGS_IN_A_SPAN = 3.0


class MovingAverage:
    """The mean of the last `rows` outputs, or of as many as there have been."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self._seen = 0
        self._tail: np.ndarray | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self._tail is None:
            self._tail = np.zeros((self.rows - 1, values.shape[1]))
        joined = np.concatenate([self._tail, values])
        new = np.arange(len(values))
        counts = np.minimum(new + (self._seen + 1), self.rows)[:, None]
        self._tail, self._seen = joined[len(values) :], self._seen + len(values)
        return sliding_sum(joined, self.rows, new + (self.rows - 1)) / counts


class Exponential:
    """out = alpha * new + (1 - alpha) * out, starting from the first value."""

    def __init__(self, alpha: float) -> None:
        self.alpha = alpha
        self._last: np.ndarray | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        smoothed = np.empty(values.shape)
        for row, value in enumerate(values):
            last = value if self._last is None else self._last
            self._last = smoothed[row] = self.alpha * value + (1 - self.alpha) * last
        return smoothed


class Vote:
    """The class chosen most often in the last `rows` outputs; a tie goes to the likelier now."""

    def __init__(self, rows: int) -> None:
        self._shares = MovingAverage(rows)

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        if self._shares.rows == 1:
            return probabilities.argmax(axis=1)
        ballots = np.eye(probabilities.shape[1])[probabilities.argmax(axis=1)]
        return (self._shares(ballots) + probabilities / (2 * self._shares.rows)).argmax(axis=1)


class Markov:
    """The forward pass of a hidden Markov model: gestures last, and mostly change through rest.

    Each row starts afresh from two seconds before it, which bounds the memory.
    """

    def __init__(self, front_end: FrontEnd, gestures: Classes) -> None:
        count, leaving = len(gestures), 1 - math.exp(-front_end.hop_seconds / _DWELL_SECONDS)
        self._changes = np.full((count, count), leaving / count)
        if (rest := gestures.rest) is not None:
            self._changes[np.arange(count) != rest] *= _NOT_THROUGH_REST
            self._changes[:, rest] = leaving
        np.fill_diagonal(self._changes, 0)
        np.fill_diagonal(self._changes, 1 - self._changes.sum(axis=1))
        # Frames overlap, so each says less than it claims.
        self._weight = min(1.0, _READINGS_IN_A_SPAN * front_end.hop_seconds / front_end.span)
        self._tail = np.ones((front_end.rows(_MARKOV_SECONDS) - 1, count))

    def __call__(self, probabilities: np.ndarray) -> np.ndarray:
        rows, belief = len(probabilities), np.ones_like(probabilities)
        evidence = np.concatenate([self._tail, probabilities**self._weight])
        evidence /= evidence.max(axis=1, keepdims=True)
        for start in range(len(self._tail) + 1):
            belief = belief @ self._changes * evidence[start : start + rows]
        self._tail = evidence[rows:]
        # Alone, the belief is nearly always sure, even of the wrong gesture.
        return (belief / belief.sum(axis=1, keepdims=True) + probabilities) / 2


class Hold:
    """An unsure row repeats the last sure one. Before there is any, it is 0."""

    def __init__(self) -> None:
        self._last: np.ndarray | float = 0.0

    def __call__(self, values: np.ndarray, is_sure: np.ndarray) -> np.ndarray:
        latest = np.maximum.accumulate(np.where(is_sure, np.arange(len(values)), -1))
        held = np.where(latest[:, None] < 0, self._last, values[latest])
        self._last = held[-1]
        return held


def make_smoother(front_end: FrontEnd, gestures: Classes | None = None) -> Smoother:
    if front_end.smoother == "markov" and gestures:
        return Markov(front_end, gestures)
    if front_end.smoother in ("none", "markov") or front_end.smoothing == 0:
        return np.asarray  # as they are
    if front_end.smoother == "moving-average":
        return MovingAverage(front_end.rows(front_end.smoothing))
    return Exponential(1 - math.exp(-front_end.hop_seconds / front_end.smoothing))
