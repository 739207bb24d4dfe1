"""Fixed ways to sum up a window: means over spans of time, and whitened channels."""

import numpy as np
import torch
from torch import Tensor

_ITERATIONS = 24  # enough for eigenvalues that lie a factor of a million apart


def time_bins(frames: int, bins: int, stretch: float = 1.0) -> Tensor:
    """A (frames, bins) matrix of means over spans that lengthen into the past."""
    edges = [0]
    for ideal in np.geomspace(4, frames + 4, bins + 1)[1:] - 4:
        edges.append(min(frames, max(edges[-1] + 1, round(ideal))))
    ages, bounds = np.arange(frames - 1, -1, -1)[:, None], stretch * np.array(edges)
    newest = np.minimum(bounds[:-1], frames - 1) if stretch > 1 else bounds[:-1]
    overlaps = (np.minimum(ages + 1, bounds[1:]) - np.maximum(ages, newest)).clip(min=0)
    return torch.tensor(overlaps / np.maximum(overlaps.sum(axis=0), 1e-9), dtype=torch.float32)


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
