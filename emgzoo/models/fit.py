"""Lin and Zhang 2024, on the Fusion Inception and Transformer network (FIT)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgzoo.errors import EmgzooError, unknown
from emgzoo.models.core.blocks import RowConvolution, as_row, encoder_layer, multi_scale
from emgzoo.models.core.optimising import Tuning
from emgzoo.models.core.tasks import AngleDecoder


def _normalised(norm: nn.Module, x: Tensor) -> Tensor:
    return norm(x.flatten(0, 1)).view_as(x)


class _PairConvolution(nn.Conv1d):
    """Of size and stride 2, as one product, for an input whose memory has the width last."""

    def forward(self, x: Tensor) -> Tensor:
        pairs = x.mT.unflatten(1, (-1, 2)).flatten(2)
        return functional.linear(pairs, self.weight.mT.flatten(1), self.bias).mT


class Inception(nn.Module):
    """Halves the tokens and doubles the width, then looks at three scales."""

    def __init__(self, width: int, kernels: Sequence[int]) -> None:
        super().__init__()
        self.downsample = _PairConvolution(width, width, 2, stride=2)
        self.downsample_norm = nn.BatchNorm1d(2 * width)
        self.scales = multi_scale(width // 2, width // 2, kernels, RowConvolution)
        self.norm = nn.BatchNorm1d(2 * width)

    def forward(self, x: Tensor) -> Tensor:
        """The width stays the last axis throughout, which saves a sixth of a training step."""
        x = x[:, x.shape[1] % 2 :]  # of an odd count, drop the oldest
        halved = self.downsample(x.mT).mT, x.unflatten(1, (-1, 2)).mean(dim=2)
        x = _normalised(self.downsample_norm, torch.cat(halved, 2))
        *quarters, kept = x.chunk(4, dim=2)
        scaled = [
            scale(as_row(quarter))[:, :, 0].transpose(1, 2)
            for scale, quarter in zip(self.scales, quarters, strict=True)
        ]
        return _normalised(self.norm, functional.elu(torch.cat([*scaled, kept], 2)))


class FIT(AngleDecoder):
    """Stages of an inception block and a transformer block, at widths 64 and 128.

    Args:
        width: Of the embedding. Each stage doubles it.
        heads: For each stage. The paper's 6 for the second does not divide 128.
        pooling: The head sees the "mean" of the last tokens, or all of them ("flatten").
        attention_scale: Attention is scaled by the width of one "head", or by the full "width"
            as in the paper.
    """

    architecture = "fit"
    tuning = Tuning(taught_learning_rate=5e-3, likes_bf16=True)

    def __init__(
        self,
        width: int = 32,
        heads: Sequence[int] = (4, 8),
        kernels: tuple[int, int, int] = (3, 5, 7),
        dropout: float = 0.0,
        pooling: str = "mean",
        attention_scale: str = "head",
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if pooling not in ("mean", "flatten"):
            raise unknown("pooling", pooling, ("mean", "flatten"))
        last_tokens = self.tokens // 2 ** len(heads)
        if not last_tokens:
            raise EmgzooError(f"{self.tokens} tokens are too few for FIT; lengthen the window")
        self.flattens = pooling == "flatten"
        self.embed = nn.Linear(self.token_size, width)
        self.stages = nn.Sequential()
        for stage_heads in heads:
            self.stages.append(Inception(width, kernels))
            width *= 2
            self.stages.append(
                encoder_layer(width, stage_heads, 4 * width, dropout, attention_scale)
            )
        self.head = nn.Linear(width * (last_tokens if self.flattens else 1), self.joints)

    def encode(self, windows: Tensor) -> Tensor:
        x = self.stages(self.embed(self.tokenise(windows)))  # (batch, tokens / 4, 128)
        return x.flatten(1) if self.flattens else x.mean(dim=1)
