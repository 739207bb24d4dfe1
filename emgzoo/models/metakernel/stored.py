"""The tensors that calibration leaves in a `metakernel`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn


class Solution(NamedTuple):
    """Kernel ridge regression for one target."""

    support: Tensor  # (windows, embedding)
    weights: Tensor  # (windows, regressed)
    mean: Tensor  # (regressed,)
    # Saved as `seen` and `habits`. Both are empty for classes.
    support_angles: Tensor  # (windows, joints)
    joint_statistics: Tensor  # (joints, JOINT_STATISTICS)
    # For classes and the "frame" encoder: what the discriminant fitted.
    whitening: Tensor | None = None  # (embedding, embedding)
    class_means: Tensor | None = None  # (classes, embedding)


class Stored(nn.Module):
    """Tensors whose first size depends on the calibration data: 0 until there is some."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        super().__init__()
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(0, *shape))

    def tensors(self) -> list[Tensor]:
        return list(self.buffers())

    def store(self, tensors: Sequence[Tensor | None]) -> None:
        present = [tensor for tensor in tensors if tensor is not None]
        for name, tensor in zip(list(self._buffers), present, strict=True):
            setattr(self, name, tensor.contiguous())

    def forget(self) -> None:
        self.store([tensor[:0] for tensor in self.tensors()])

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        for name, mine in self.named_buffers():
            rows = len(state.get(prefix + name, mine))
            setattr(self, name, mine.new_zeros(rows, *mine.shape[1:]))
        super()._load_from_state_dict(state, prefix, *rest)
