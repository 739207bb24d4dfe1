"""Squared error that attends to hard samples (Lin, Chen et al. 2023, section III C)."""

import math

import torch
import torch.distributed as distributed
from torch import Tensor, nn

from emgzoo.errors import EmgzooError, unknown
from emgzoo.losses.tensors import full_precision, one_hot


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
