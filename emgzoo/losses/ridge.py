"""Differentiable closed-form regression (Bertinetto et al. 2019)."""

import torch
from torch import Tensor


def solve_kernel_ridge(kernel: Tensor, targets: Tensor, ridge: Tensor | float) -> Tensor:
    """The weights w of (kernel + ridge I) w = targets; `ridge` may differ for each row."""
    system = kernel.diagonal_scatter(kernel.diagonal() + ridge)
    if not system.is_cpu:  # LU needs no check, for which a GPU would wait, and no doubles
        return torch.linalg.solve_ex(system, targets).result
    factor, failed = torch.linalg.cholesky_ex(system)
    if failed:  # rounding can leave a kernel of near-identical windows slightly indefinite
        return torch.linalg.solve(system.double(), targets.double()).to(targets.dtype)
    return torch.cholesky_solve(targets, factor)


def fit_linear(features: Tensor, targets: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    """Weight and bias of a linear layer.

    `ridge` is relative to the mean squared length of a centred row, so any scale of features suits.
    """
    centre, mean = features.mean(dim=0), targets.mean(dim=0)
    x, y = features - centre, targets - mean
    penalty = ridge * x.square().sum(dim=1).mean() + 1e-8
    if len(x) < x.shape[1]:
        weight = x.T @ solve_kernel_ridge(x @ x.T, y, penalty)
    else:
        weight = solve_kernel_ridge(x.T @ x, x.T @ y, penalty)
    return weight.T, mean - centre @ weight
