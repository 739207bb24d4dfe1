"""Losses, and the closed-form solves that models learn through."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from numbers import Real

import torch
import torch.distributed as distributed
from torch import Tensor, nn
from torch.nn import functional

from emgzoo.data.consumers import checked_targets
from emgzoo.errors import EmgzooError, unknown
from emgzoo.recording.arrays import CLASS_TARGETS, NO_LABEL

Criterion = Callable[[Tensor, Tensor], Tensor]  # of what is predicted, and what is true
SHARPNESS = 6.0  # makes logits of a regression on ones and zeros


def full_precision(values: Tensor) -> Tensor:
    """Half precision becomes single, and double stays as it is."""
    return values.to(torch.promote_types(values.dtype, torch.float32))


def one_hot(labels: Tensor, count: int) -> Tensor:
    """As booleans. Torch's own reads the labels back from some devices, to check their range."""
    return labels[..., None] == torch.arange(count, device=labels.device)


def class_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Mean cross entropy over labelled rows. `labels` may be a teacher's probabilities."""
    if labels.is_floating_point():
        return functional.cross_entropy(logits, labels)
    total = functional.cross_entropy(logits, labels, ignore_index=NO_LABEL, reduction="sum")
    return total / (labels != NO_LABEL).sum().clamp(min=1)


def gap_free_mse(predicted: Tensor, true: Tensor) -> Tensor:
    """Mean squared error over the values of `true` that are not NaN."""
    known = ~true.isnan()
    return ((predicted - true.nan_to_num()).square() * known).sum() / known.sum().clamp(min=1)


def checked_weights(targets: Iterable[str]) -> list[str] | dict[str, float]:
    """Names of targets, or a dict of each one's weight in the loss, as plain data."""
    if not (names := list(checked_targets(targets if isinstance(targets, str) else list(targets)))):
        raise EmgzooError("targets is empty; name some, as in ['angles', 'gesture']")
    if not isinstance(targets, Mapping):
        return names
    for name, weight in targets.items():
        if not isinstance(weight, Real) or not 0 < float(weight) < math.inf:
            raise EmgzooError(f"the weight of {name} is {weight!r}; give a number above 0")
    return {name: float(weight) for name, weight in targets.items()}


def newest(values: Tensor, name: str) -> Tensor:
    """A batch's target for the moment that is predicted, if it has one for each frame."""
    return values[:, -1] if values.ndim == 3 - (name in CLASS_TARGETS) else values


def multi_task_loss(
    outputs: Mapping[str, Tensor],
    targets: Mapping[str, Tensor],
    weights: Mapping[str, float],
    criteria: Mapping[str, Criterion] | None = None,
) -> Tensor:
    """The weighted sum of each target's loss, over all frames if an output has a row for each.

    A missing target adds nothing, but still reaches the graph. `criteria` replace the usual losses.
    """
    terms = []
    for name, predicted in outputs.items():
        true, criterion = newest(targets[name], name), (criteria or {}).get(name)
        if predicted.ndim == 3:  # a target for the whole window holds for each of its rows
            each = targets[name] if true is not targets[name] else true[:, None]
            true = each.expand(-1, predicted.shape[1], *each.shape[2:]).flatten(0, 1)
        if criterion is None:
            criterion = class_loss if name in CLASS_TARGETS else gap_free_mse
            true = targets.get(f"{name}_probabilities", true)
        if true.is_floating_point():
            true = full_precision(true)
        loss = criterion(full_precision(predicted.flatten(0, -2)), true)
        terms.append(loss if weights[name] == 1 else weights[name] * loss)
    return reduce(torch.add, terms) if terms else torch.zeros(())


class OHEMLoss(nn.Module):
    """The mean squared error of the worst `share` of the windows in a batch."""

    def __init__(self, share: float) -> None:
        super().__init__()
        if not 0 < share <= 1:
            raise EmgzooError(f"ohem_share is {share}; give a share above 0 and at most 1")
        self.share = share

    def forward(self, predicted: Tensor, true: Tensor) -> Tensor:
        errors = (predicted - true).square().mean(dim=1)
        return errors.topk(math.ceil(self.share * len(errors))).values.mean()


class GHMLoss(nn.Module):
    """Each squared error, divided by how common errors of its size are (equations 11 to 17).

    `norm="absolute"` measures size as tanh|error|, which spreads over all bins. `norm="paper"` is
    equation 16 as written: it puts zero error at 0.5 and crowds the middle bins.
    """

    shares: Tensor

    def __init__(self, bins: int, momentum: float = 0.75, norm: str = "absolute") -> None:
        super().__init__()
        if norm not in ("absolute", "paper"):
            raise unknown("ghm_norm", norm, ("absolute", "paper"))
        if bins < 1:
            raise EmgzooError(f"ghm_bins is {bins}; give 1 or more")
        self.bins, self.momentum, self.norm = bins, momentum, norm
        self.register_buffer("shares", torch.zeros(bins))

    def forward(self, predicted: Tensor, true: Tensor) -> Tensor:
        error = full_precision(true - predicted)
        with torch.no_grad():
            paper = self.norm == "paper"
            size = torch.sigmoid(2 * error / len(error)) if paper else error.abs().tanh()
            bin_of = (size.nan_to_num() * self.bins).long().clamp(max=self.bins - 1)
            counts = one_hot(bin_of.flatten(), self.bins).sum(dim=0).to(error.dtype)
            if self.training and distributed.is_available() and distributed.is_initialized():
                distributed.all_reduce(counts)
            shares = counts / counts.sum()
            running = self.momentum * self.shares + (1 - self.momentum) * shares
            shares = torch.where(self.shares.sum() > 0, running, shares)
            if self.training:
                self.shares.copy_(shares)
        return (error.square() / (shares[bin_of] * self.bins)).mean()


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
