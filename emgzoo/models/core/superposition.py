"""The frames that two gestures would give if they were made at once."""

import torch
from torch import Tensor

from emgzoo.dsp.front_end import FrontEnd


def plain_log_gains(chances: Tensor) -> Tensor:
    """A gesture is from 0.55 to 1 times as strong within a pair as alone."""
    return 0.3 * (chances[..., :1] - 1)


def draw_chances(pairs: int, samples: int, random: torch.Generator | None = None) -> Tensor:
    """(pairs, 2, samples, 2): a tilt from -1 to 1 towards each gesture, and a shared number."""
    tilts = (2 * torch.arange(samples).float() + 1) / samples - 1
    shared = torch.randn(pairs, 1, samples, generator=random).expand(-1, 2, -1)
    return torch.stack([torch.stack([tilts, -tilts]).expand_as(shared), shared], dim=3)


def superposed(frames: Tensor, log_gains: Tensor, front_end: FrontEnd) -> Tensor:
    """Of `frames` of (pairs, 2, rows, channels, features), without the second axis.

    Two signals are independent, so their powers add, and the shape is that of the stronger.
    """
    is_amplitude = frames.new_tensor(front_end.amplitude_mask) > 0
    is_signal = frames.new_tensor(front_end.feature_names == "signal") > 0
    unit = frames.abs().mean() + 1e-30  # so that squares of volts do not underflow
    weighted = frames / unit * log_gains.exp()[..., None]
    power = (weighted @ frames.new_tensor(front_end.level_weights)).square()[..., None] + 1e-20
    amplitudes = (weighted.square().sum(dim=1) + 1e-20).sqrt()
    amplitudes = unit * torch.where(is_signal, weighted.sum(dim=1), amplitudes)
    return torch.where(is_amplitude, amplitudes, (frames * power).sum(dim=1) / power.sum(dim=1))
