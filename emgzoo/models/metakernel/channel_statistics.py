"""What calibration data says about one person's channels, which both encoders are given."""

from typing import NamedTuple

import torch
from torch import Tensor

POOLED_SIZE = 8  # the last numbers of an embedding, which describe all channels together


class ChannelStatistics(NamedTuple):
    whitening: Tensor  # (channels x features, channels x features)
    traits: Tensor  # (channels, traits), such as how noisy and how informative each channel is


def whitening_matrix(noise: Tensor, floor: float) -> Tensor:
    """Scales down the directions in which `noise` varies, so that the others stand out."""
    variances, axes = torch.linalg.eigh(noise.T @ noise / len(noise))
    return 0.4 * (axes * (variances.clamp(min=0) + floor).rsqrt()) @ axes.T


def class_means(values: Tensor, one_hot: Tensor) -> Tensor:
    return one_hot.T @ values / one_hot.sum(dim=0).clamp(min=1)[:, None]
