"""How small and how large a calibration's signal was, so that another unit can be noticed."""

from dataclasses import dataclass

import numpy as np

from emgzoo.dsp.channels import PlainArrays, levels
from emgzoo.dsp.front_end import FrontEnd

_QUIET_AND_LOUD = (0.02, 0.99)  # quantiles
_REST_BELOW_LOUD = 25  # at the least, since a calibration may hold no rest
_USUAL_RANGE = (1 / 20, 10)  # of the mean, where only that is known
_MARGIN = 4  # the pretraining subjects stay within 3 of each other and of their other days
_MOST_FRAMES = 10_000
_NO_SIGNAL = 1e-10  # of the quiet size: what the filters leave of a flat signal


def frame_sizes(frames: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """The level of each frame's middle channel, which a few bad ones do not move."""
    return np.median(levels(frames, front_end), axis=1)


@dataclass(frozen=True, eq=False)
class Sizes(PlainArrays):
    quiet: np.ndarray  # ()
    loud: np.ndarray  # ()

    @classmethod
    def fit(cls, frames: np.ndarray, front_end: FrontEnd) -> "Sizes":
        quiet, loud = np.quantile(frame_sizes(frames, front_end), _QUIET_AND_LOUD)
        quiet = min(quiet, loud / _REST_BELOW_LOUD)
        return cls(np.array(quiet, np.float32), np.array(loud, np.float32))

    @classmethod
    def around(cls, mean: float) -> "Sizes":
        return cls(*(np.array(mean * share) for share in _USUAL_RANGE))

    def widened_to(self, frames: np.ndarray, front_end: FrontEnd) -> "Sizes":
        """It reads only a sample of the frames, which may be mapped from disk."""
        seen = Sizes.fit(frames[:: 1 + len(frames) // _MOST_FRAMES], front_end)
        widest = np.minimum(self.quiet, seen.quiet), np.maximum(self.loud, seen.loud)
        return Sizes(*(np.array(size, np.float32) for size in widest))

    def odd_gain(self, size: float) -> float | None:
        """How far outside this range a size is, if further than another day would put it."""
        quiet, loud = float(self.quiet), float(self.loud)
        if size > _MARGIN * loud > 0:
            return size / loud
        return size / quiet if _NO_SIGNAL * quiet < size < quiet / _MARGIN else None
