"""The force level, read off the overall amplitude once the gesture is known.

The kernel weighs all that tells one window from another, most of which is the gesture. Within one
gesture the level is nearly amplitude alone, and one number is estimated well from little data.
"""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from emgzoo.dsp.front_end import FrontEnd
from emgzoo.models.metakernel.stored import Stored

_DEGREES_OF_FREEDOM, _STEEPNESS = 4.0, 2.0


def fit_effort(amplitude: Tensor, gesture: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
    """The (gestures, levels) mean amplitudes, and for each gesture two numbers.

    The first is one over the deviation, or 0 for a gesture that lacks a level and so says nothing.
    The second is 0, or far below for a gesture without any level, such as rest.
    """
    pairs = gesture.nan_to_num()[:, :, None] * level.nan_to_num()[:, None]
    counts = pairs.sum(dim=0)
    means = (pairs * amplitude[:, :, None]).sum(dim=0) / counts.clamp(min=1)
    variance = (pairs * (amplitude[:, :, None] - means).square()).sum() / counts.sum().clamp(min=1)
    precision = (counts > 0).all(dim=1) * (variance + 1e-4).rsqrt()
    return means, torch.stack([precision, -1e4 * (counts.sum(dim=1) == 0)], dim=1)


def effort_logits(
    amplitude: Tensor, gesture_logits: Tensor, means: Tensor, precisions: Tensor
) -> Tensor:
    """(windows, levels): the log density of Student's t, under the likeliest gestures."""
    chances = (gesture_logits + precisions[:, 1]).softmax(dim=1)
    deviations = (amplitude[:, :, None] - means) * precisions[:, :1]
    densities = -_STEEPNESS * (1 + deviations.square() / _DEGREES_OF_FREEDOM).log()
    return (chances[:, :, None] * densities).sum(dim=1)


class Effort(Stored):
    def __init__(self, levels: int, front_end: FrontEnd) -> None:
        super().__init__(means=(levels,), traits=(2,))
        self._mask = front_end.amplitude_mask

    def _amplitude(self, windows: Tensor) -> Tensor:
        """(windows, 1): the mean of all scaled features that grow with the signal."""
        mask = windows.new_tensor(self._mask)
        return windows.mean(dim=(1, 2)) @ (mask / mask.sum())[:, None]

    def fit(self, windows: Tensor, labels: Mapping[str, Tensor]) -> Sequence[Tensor]:
        return fit_effort(self._amplitude(windows), labels["gesture"], labels["force_level"])

    def forward(self, windows: Tensor, gesture_logits: Tensor, fitted: Sequence[Tensor]) -> Tensor:
        return effort_logits(self._amplitude(windows), gesture_logits, *fitted)
