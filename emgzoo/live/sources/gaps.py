"""Finding the samples that a device or a network lost, from a counter or from time stamps."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from emgzoo.live.sources.base import Chunk
from emgzoo.readers.columns.counter import Counted, lost_by_counter, unseen_by_counter

_SURE_SECONDS = 0.25  # stamps that are taken on arrival jitter, but not by this much
_EXACT = 0.02  # of a sample's period
_COUNTS_KEPT = 600
_CAUGHT_UP_SECONDS = 0.1
_PATIENCE_SECONDS = 0.2  # a backlog that gains nothing for so long is not coming
_GAIN_SECONDS = 0.02
_OTHER_CLOCK_SECONDS = 10.0


@dataclass
class _Doubt:
    """Samples after a pause, held until it shows whether those before them are lost or late."""

    lateness_before: float
    cycle: float
    last_gain: float  # when `missing` last shrank by more than jitter
    missing: float = np.inf  # seconds
    missing_at_last_gain: float = np.inf
    held: list[Chunk] = field(default_factory=list)


class Gaps:
    """A counter that has proved itself is believed first, then stamps that are exact."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self.counted = self.skipped = 0  # samples that are sure to have been taken; and lost
        self._counts = np.zeros(0)
        self._exact_stamps = 0
        self._lateness = np.zeros(1)  # of the latest samples, against even spacing, in seconds
        self._last: tuple[float, float] | None = None  # the latest stamp, and when it came
        self._is_new_connection = self._was_ahead = False
        self._doubt: _Doubt | None = None

    def connect(self) -> None:
        """A device that is connected anew counts from anywhere, and may have another clock."""
        self._counts, self._is_new_connection = np.zeros(0), True

    def _steps(self, stamps: np.ndarray, now: float) -> np.ndarray:
        """The time since the sample before, in samples. Our own clock stands in for a wild one."""
        stamp, heard = self._last or (stamps[0] - 1 / self._rate, now)
        steps = np.nan_to_num(np.diff(stamps, prepend=stamp), nan=1 / self._rate)
        waited = max(1 / self._rate, now - heard - (len(stamps) - 1) / self._rate)
        is_wild = (steps > now - heard + _OTHER_CLOCK_SECONDS) | (steps < -_OTHER_CLOCK_SECONDS)
        # Pause upon pause that we never waited through is a clock in another unit.
        is_ahead = np.r_[self._was_ahead, steps > now - heard + _SURE_SECONDS]
        is_wild |= is_ahead[1:] & (is_ahead[:-1] | np.r_[is_ahead[2:], False])
        self._was_ahead = bool(is_ahead[-1])
        is_wild[0] |= self._is_new_connection and steps[0] <= 0
        steps[is_wild] = 1 / self._rate
        steps[0] = waited if is_wild[0] else steps[0]
        self._last, self._is_new_connection = (float(stamps[-1]), now), False
        return steps * self._rate

    def _by_counter(self, counter: np.ndarray) -> Counted | None:
        self._counts = np.r_[self._counts[-_COUNTS_KEPT:], counter]
        counted = lost_by_counter(self._counts)
        return counted and Counted(counted.lost[-len(counter) :], counted.cycle)

    def _by_exact_stamps(self, steps: np.ndarray) -> np.ndarray:
        """Once a second's stamps have been whole periods apart, and mostly one."""
        lost = np.rint(steps - 1).astype(np.int64)
        if not ((np.abs(steps - 1 - lost) < _EXACT) & (lost >= 0)).all():
            self._exact_stamps = 0
            return np.zeros_like(lost)
        # For each sample, since a backlog of seconds may arrive as one chunk.
        proof = self._exact_stamps + np.cumsum(np.where(lost, -1, 1))
        self._exact_stamps = max(0, int(proof[-1]))
        return np.where(proof >= self._rate, lost, 0)

    def _release(self) -> list[Chunk]:
        if (doubt := self._doubt) is None:
            return []
        self._doubt, (first, *others) = None, doubt.held
        if doubt.missing > _CAUGHT_UP_SECONDS:
            lost = unseen_by_counter(doubt.missing * self._rate, doubt.cycle)
            first = replace(first, lost=first.lost + lost)
        return [first, *others]

    def overdue(self, now: float) -> list[Chunk]:
        """What is held, if its backlog has stopped coming. For when nothing else arrives."""
        is_over = self._doubt and now - self._doubt.last_gain > _PATIENCE_SECONDS
        return self._release() if is_over else []

    def _pass(self, chunk: Chunk, lateness: np.ndarray, now: float) -> list[Chunk]:
        self._lateness = np.r_[self._lateness, lateness][-round(_SURE_SECONDS * self._rate) - 1 :]
        if (doubt := self._doubt) is None:
            return [chunk]
        doubt.held.append(chunk)
        missing = float(lateness.min()) - doubt.lateness_before
        if missing < doubt.missing_at_last_gain - _GAIN_SECONDS:
            doubt.missing_at_last_gain, doubt.last_gain = missing, now
        doubt.missing = min(doubt.missing, missing)
        return self._release() if missing <= _CAUGHT_UP_SECONDS else []

    def chunks(
        self,
        samples: np.ndarray,
        stamps: np.ndarray,
        now: float,
        counter: np.ndarray | None = None,
        clock_offset: float | None = None,
    ) -> list[Chunk]:
        """Cut where samples are missing. `clock_offset` turns the stamps into local LSL time."""
        steps = self._steps(stamps, now)
        counted = None if counter is None else self._by_counter(counter)
        lost, cycle = counted or (self._by_exact_stamps(steps), 1.0)
        self.skipped += int(lost.sum())
        self.counted += len(samples) + int(lost.sum())
        excess = steps - 1 - lost
        is_pause = excess > max(_SURE_SECONDS * self._rate, cycle / 2)
        lateness = self._lateness[-1] + np.cumsum(excess) / self._rate
        cuts = [0, *(np.flatnonzero((lost > 0)[1:] | is_pause[1:]) + 1).tolist(), len(samples)]
        ready = []
        for start, stop in pairwise(cuts):
            if is_pause[start]:
                ready += self._release()
                self._doubt = _Doubt(float(self._lateness.min()), cycle, now)
            stamp = None if clock_offset is None else stamps[stop - 1] + clock_offset
            chunk = Chunk(samples[start:stop], int(lost[start]), stamp)
            ready += self._pass(chunk, lateness[start:stop], now)
        return ready + self.overdue(now)
