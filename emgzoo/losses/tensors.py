"""Small operations in a form that suits every device and precision."""

import torch
from torch import Tensor


def full_precision(values: Tensor) -> Tensor:
    """Half precision becomes single, and double stays as it is."""
    return values.to(torch.promote_types(values.dtype, torch.float32))


def one_hot(labels: Tensor, count: int) -> Tensor:
    """As booleans. Torch's own reads the labels back from some devices, to check their range."""
    return labels[..., None] == torch.arange(count, device=labels.device)


def lower_median(values: Tensor) -> Tensor:
    """Of each column. CUDA has no deterministic `median`."""
    return values.sort(dim=0, stable=True).values[(len(values) - 1) // 2]
