"""What calibration data says about one person's channels, which both encoders are given."""

from typing import NamedTuple

import torch
from torch import Tensor

POOLED_SIZE = 8  # the last numbers of an embedding, which describe all channels together
_ITERATIONS = 24  # enough for eigenvalues that lie a factor of a million apart


class ChannelStatistics(NamedTuple):
    whitening: Tensor  # (channels x features, channels x features)
    by_channel: Tensor  # (channels, statistics), such as each channel's variance and noise


def inverse_square_root(matrix: Tensor) -> Tensor:
    """Of a positive definite matrix, by the coupled iteration of Newton and Schulz."""
    size = matrix.square().sum().sqrt()
    identity = torch.eye(len(matrix), dtype=matrix.dtype, device=matrix.device)
    root, inverse = matrix / size, identity
    for _ in range(_ITERATIONS):
        step = torch.addmm(identity, inverse, root, beta=1.5, alpha=-0.5)
        root, inverse = root @ step, step @ inverse
    return inverse / size.sqrt()


def whitening_matrix(noise: Tensor, floor: float) -> Tensor:
    """The regularised inverse square root of the noise's covariance (ZCA whitening)."""
    covariance = noise.T @ noise / len(noise)
    if not noise.is_cpu:  # Apple's GPUs have no `eigh`, and others wait for it
        identity = torch.eye(len(covariance), dtype=noise.dtype, device=noise.device)
        return 0.4 * inverse_square_root(covariance + floor * identity)
    variances, axes = torch.linalg.eigh(covariance)
    return 0.4 * (axes * (variances.clamp(min=0) + floor).rsqrt()) @ axes.T


def class_means(values: Tensor, one_hot: Tensor) -> Tensor:
    return one_hot.T @ values / one_hot.sum(dim=0).clamp(min=1)[:, None]
