"""Gesture and force in one loss. A missing target adds nothing, but still reaches the graph."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn import functional

from emgzoo.recording.arrays import CLASS_TARGETS, NO_LABEL


def class_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Mean cross entropy over labelled rows, and over decoders for (batch, decoders, classes)."""
    if logits.ndim == 3:
        logits, labels = logits.flatten(0, 1), labels[:, None].expand(logits.shape[:2]).flatten()
    total = functional.cross_entropy(logits, labels, ignore_index=NO_LABEL, reduction="sum")
    return total / (labels != NO_LABEL).sum().clamp(min=1)


def gap_free_mse(predicted: Tensor, true: Tensor) -> Tensor:
    """Mean squared error over the values of `true` that are not NaN."""
    known = ~true.isnan()
    return ((predicted - true.nan_to_num()).square() * known).sum() / known.sum().clamp(min=1)


def multi_task_loss(
    outputs: Mapping[str, Tensor], targets: Mapping[str, Tensor], alpha: float
) -> Tensor:
    """The gesture loss plus `alpha` times the loss on each other target."""
    terms = []
    for name, predicted in outputs.items():
        loss, true = class_loss if name in CLASS_TARGETS else gap_free_mse, targets[name]
        if true.ndim > predicted.ndim:  # force is given for every frame
            true = true[:, -1]
        weight = 1.0 if name == "gesture" or len(outputs) == 1 else alpha
        terms.append(weight * loss(predicted, true))
    return torch.stack(terms).sum()
