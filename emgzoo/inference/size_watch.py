"""Warn of a signal that seems to be in another unit than the calibration."""

import numpy as np

from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.sizes import frame_sizes
from emgzoo.errors import warn_user

_SECONDS = 1.0  # that are judged at once, since a knock on an electrode is large too
_ODD_SHARE = 0.1  # of all seconds so far


class SizeWatch:
    """It warns once."""

    def __init__(self, pipeline: Pipeline, source: str) -> None:
        self._front_end, self._source = pipeline.front_end, source
        self._length = max(1, round(_SECONDS / pipeline.front_end.step))
        self._waiting: list[np.ndarray] = []
        self._frames = self._seconds = self._odd_seconds = 0
        self._has_warned = False

    def take(self, realigned: np.ndarray, pipeline: Pipeline) -> None:
        self._waiting.append(realigned)
        self._frames += len(realigned)
        if self._frames >= self._length:
            self._judge(self._length, pipeline)

    def finish(self, pipeline: Pipeline) -> None:
        """A signal that is shorter than a second is judged by what there is."""
        if self._frames and not self._seconds:
            self._judge(self._frames, pipeline)

    def _judge(self, length: int, pipeline: Pipeline) -> None:
        frames = np.concatenate(self._waiting)
        self._frames = len(frames) % length
        whole, rest = np.split(frames, [len(frames) - self._frames])
        self._waiting = [rest]
        if self._has_warned or (usual := pipeline.usual_sizes) is None:
            return
        sizes = np.median(frame_sizes(whole, self._front_end).reshape(-1, length), axis=1)
        gains = [gain for size in sizes.tolist() if (gain := usual.odd_gain(size))]
        self._seconds += len(sizes)
        self._odd_seconds += len(gains)
        if gains and self._odd_seconds >= _ODD_SHARE * self._seconds:
            self._has_warned, gain = True, gains[len(gains) // 2]
            edge = "loudest" if gain > 1 else "quietest"
            warn_user(
                f"{self._source}: the signal is {gain:.2g} times the size of the {edge} that the "
                "model was fitted on; use the same unit as then, or adapt or finetune on it"
            )
