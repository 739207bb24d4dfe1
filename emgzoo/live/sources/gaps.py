"""Finding the samples that a device or a network lost, from time stamps or a counter."""

from itertools import pairwise

import numpy as np

from emgzoo.live.sources.base import Chunk

_SURE_SECONDS = 0.25  # stamps that are taken on arrival jitter, but not by this much
_EXACT = 0.02  # of a sample's period
_COUNTER_PERIOD = 256


class Gaps:
    """Small gaps count only once a second's stamps, or its counter, have proved exact."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._stamp: float | None = None
        self._counter: float | None = None
        self._exact_stamps = self._exact_counts = 0

    def _by_stamps(self, stamps: np.ndarray) -> np.ndarray:
        before = stamps[0] - 1 / self._rate if self._stamp is None else self._stamp
        excess, self._stamp = np.diff(stamps, prepend=before) * self._rate - 1, float(stamps[-1])
        excess = np.nan_to_num(excess, posinf=0, neginf=0)
        lost = np.rint(excess).astype(np.int64)
        is_exact = ((np.abs(excess - lost) < _EXACT) & (lost >= 0)).all()
        # For each sample, since a backlog of seconds may arrive as one chunk.
        trusted = is_exact & (self._exact_stamps + np.arange(len(stamps)) >= self._rate)
        self._exact_stamps = self._exact_stamps + len(stamps) if is_exact else 0
        return lost * (trusted | (lost > _SURE_SECONDS * self._rate))

    def _by_counter(self, counter: np.ndarray) -> np.ndarray:
        before = counter[0] - 1 if self._counter is None else self._counter
        lost = ((np.diff(counter, prepend=before) - 1) % _COUNTER_PERIOD).astype(np.int64)
        self._counter = float(counter[-1])
        proved = self._exact_counts + int(np.append(lost, 1).nonzero()[0][0])
        if proved > max(self._rate, _COUNTER_PERIOD):
            self._exact_counts = proved
            return lost * (lost < _COUNTER_PERIOD // 2)
        self._exact_counts = 0 if lost.any() else self._exact_counts + len(counter)
        return np.zeros_like(lost)

    def forget_counter(self) -> None:
        """A device that is connected anew counts from anywhere."""
        self._counter = None

    def chunks(
        self,
        samples: np.ndarray,
        stamps: np.ndarray,
        counter: np.ndarray | None = None,
        clock_offset: float | None = None,
    ) -> list[Chunk]:
        """Cut where samples are missing. `clock_offset` turns the stamps into local LSL time."""
        lost = self._by_stamps(stamps)
        if counter is not None:
            lost = np.where(lost, lost, self._by_counter(counter))
        cuts = [0, *(np.flatnonzero(lost[1:]) + 1).tolist(), len(samples)]
        return [
            Chunk(
                samples[a:b],
                int(lost[a]),
                None if clock_offset is None else stamps[b - 1] + clock_offset,
            )
            for a, b in pairwise(cuts)
        ]
