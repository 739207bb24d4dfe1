"""A linear head, set by ridge regression on what the rest of the network sees."""

from typing import Any

import torch
from torch import Tensor, nn

from emgzoo.data.windows import Batch
from emgzoo.inference.torch_settings import evaluating
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.core.plain import has_hooks, overrides
from emgzoo.models.core.tasks import AngleDecoder
from emgzoo.models.losses import SHARPNESS, fit_linear, full_precision, newest, one_hot
from emgzoo.recording.arrays import CLASS_TARGETS, NO_LABEL

_RIDGE, _CORRECTION_RIDGE = 1.0, 0.3


def can_solve_head(model: Decoder) -> bool:
    """Whether it is free to change, and nothing stands between its weights and the outputs."""
    return (
        isinstance(model, AngleDecoder)
        and model.has_linear_head
        and isinstance(head := model.head, nn.Linear)
        and [name for name, w in head.named_parameters() if w.requires_grad] == ["weight", "bias"]
        and not (has_hooks(model, head) or overrides(model, AngleDecoder, "forward"))
    )


def has_own_loss(model: Decoder) -> bool:
    return overrides(model, AngleDecoder, "training_step", "loss", "criterion")


def _wanted(batch: Batch, name: str, size: int) -> Tensor:
    """What the head should give for a target, with NaN where that is unknown."""
    if (taught := batch.get(f"{name}_probabilities")) is not None:
        logits = taught.clamp(min=1e-6).log()
        return logits - logits.mean(dim=1, keepdim=True)
    values = newest(batch[name], name)
    if name not in CLASS_TARGETS:
        return values
    return (SHARPNESS * one_hot(values, size)).masked_fill(values[:, None] == NO_LABEL, torch.nan)


@torch.no_grad()
def solve_head(model: Any, batches: list[Batch], in_bf16: bool, corrects: bool = False) -> None:
    """With `corrects`, it regresses the head's errors, and so keeps what that has learnt."""
    with evaluating(model), torch.autocast("cpu", torch.bfloat16, in_bf16):
        features = full_precision(torch.cat([model.encode(batch["windows"]) for batch in batches]))
    sizes = list(model.outputs.values())
    heads = zip(model.head.weight.split(sizes), model.head.bias.split(sizes), strict=True)
    for name, (weight, bias) in zip(model.outputs, heads, strict=True):
        if not corrects:
            weight.zero_()
            bias.zero_()
        wanted = torch.cat([_wanted(batch, name, len(bias)) for batch in batches])
        errors = wanted - nn.functional.linear(features, weight, bias)
        if (known := ~errors.isnan().any(dim=1)).any():
            ridge = _CORRECTION_RIDGE if corrects else _RIDGE
            change = fit_linear(features[known], errors[known], ridge)
            weight.add_(change[0])
            bias.add_(change[1])
