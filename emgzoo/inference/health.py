"""Bridges a stream's lost samples, and judges each of its channels, and a whole signal's size."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from emgzoo.dsp.framer import to_frames
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.quality import Recent
from emgzoo.dsp.sizes import frame_sizes
from emgzoo.errors import EmgzooError
from emgzoo.recording import Recording
from emgzoo.recording.impossible import bridged

_SECONDS = 1.0  # that are judged at once, since a knock on an electrode is large too
_RINGING_SECONDS = 0.1  # for which the filters still show that a channel has come back
holds_when_judged: ContextVar[bool | None] = ContextVar("holds_when_judged", default=None)


def are_hopeless(chunk: np.ndarray) -> np.ndarray:
    """Which samples have lost most of their channels."""
    return 2 * np.isfinite(chunk).sum(axis=1) < chunk.shape[1]


class Monitor:
    def __init__(self, pipeline: Pipeline, rate: float) -> None:
        self._is_raw, channels = pipeline.equipment.kind == "raw", pipeline.equipment.channels
        self._recent, self._second = Recent(rate, channels), max(2, round(_SECONDS * rate))
        self.samples, self._reach = 0, round((pipeline.front_end.span + _RINGING_SECONDS) * rate)
        self._last_lost = np.full(channels, -np.inf)  # the latest sample that each channel lost
        self._lost_by_sample: np.ndarray | None = None
        self._clear_from, self._largest = 0, pipeline.largest_possible

    def lost(self, chunk: np.ndarray) -> np.ndarray:
        """Which values are NaN, infinite or impossibly large."""
        return ~(np.abs(chunk) <= self._largest)

    def check(self, chunk: np.ndarray) -> bool:
        """Whether the chunk is whole. It is refused if most channels of a sample are no number."""
        if not chunk.size or (-self._largest <= chunk.min() and chunk.max() <= self._largest):
            return True
        if (hopeless := are_hopeless(chunk)).any():
            raise EmgzooError(
                f"chunk: most channels are NaN or infinite, first at sample {hopeless.argmax()}; "
                "leave out those samples, and tell the stream's skip how many they were"
            )
        return False

    def take(self, chunk: np.ndarray, is_whole: bool) -> np.ndarray:
        """The chunk, with each lost value replaced by the one before it."""
        start, self._lost_by_sample = self.samples, None
        self.samples += len(chunk)
        if not is_whole or start < self._clear_from:
            lost, rows = self.lost(chunk), np.arange(len(chunk))[:, None]
            marks = np.where(lost, start + rows, self._last_lost)
            self._lost_by_sample = np.maximum.accumulate(marks, axis=0)
            self._last_lost = self._lost_by_sample[-1]
            self._clear_from = int(max(self._last_lost.max(), -1)) + self._reach + 1
            before = self._recent.last(0)[-1] if start else np.zeros(chunk.shape[1])
            chunk = bridged(chunk, lost, before)
        self._recent.add(chunk)
        return chunk

    def missing(self, ends: ArrayLike) -> np.ndarray | None:
        """(frames, channels) bool: the latest chunk's frames that a lost sample has touched."""
        if self._lost_by_sample is None:
            return None
        newest = np.asarray(ends)
        rows = newest - (self.samples - len(self._lost_by_sample))
        return newest[:, None] - self._lost_by_sample[rows] < self._reach

    def mirrored(self, samples: int) -> np.ndarray:
        """A stand-in for lost samples, which has the size of the latest ones."""
        return self._recent.last(_SECONDS)[::-1].take(np.arange(samples), axis=0, mode="wrap")

    def health(self, filled_in: np.ndarray) -> tuple[str, ...]:
        """`filled_in` marks the channels that the model is doing without."""
        states = self._recent.states(self._is_raw)
        states[filled_in] = "dead"
        states[self.samples - self._last_lost <= self._second] = "missing"
        return tuple(states)


@contextmanager
def being_scored(hold: bool = True) -> Iterator[None]:
    """Within this, `predict` refuses no size of signal and no checkpoint that is uncalibrated.

    A score will show how badly those do. Unless it is to `hold`, it decodes broken signal too.
    """
    before = holds_when_judged.set(hold)
    try:
        yield
    finally:
        holds_when_judged.reset(before)


def is_being_scored() -> bool:
    return holds_when_judged.get() is not None


def size_fault(pipeline: Pipeline, sizes: Sequence[np.ndarray]) -> str | None:
    """A sentence if frames of these sizes are in another unit than the calibration."""
    usual, joined = pipeline.usual_sizes, np.concatenate([np.zeros(0), *sizes])
    if usual is None or not pipeline.front_end.hold_broken:
        return None
    seconds, is_raw = len(joined) * pipeline.front_end.step, pipeline.equipment.kind == "raw"
    if not (gain := usual.odd_gain(joined, seconds, is_raw)):
        return None
    unit = f" ({pipeline.equipment.unit})" if pipeline.equipment.unit else ""
    return (
        f"the signal is {gain:.2g} times the size of the {'loudest' if gain > 1 else 'quietest'} "
        f"that the model was fitted on; give it in the same unit as then{unit}, or finetune on it"
    )


def recordings_size_fault(pipeline: Pipeline, recordings: Sequence[Recording]) -> str | None:
    """Of all together. They must have the model's channels."""
    front_end, sizes = pipeline.front_end, []
    for recording in recordings:
        frames, _ = to_frames(recording.emg, front_end, recording.rate, pipeline.equipment.kind)
        if len(frames):
            sizes.append(frame_sizes(pipeline.realigned(frames), front_end))
    return size_fault(pipeline, sizes)
