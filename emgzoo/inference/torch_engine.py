"""Run a network with torch, on whichever device holds it."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn


class Network(nn.Module):
    """A model reduced to windows in, one tensor for each target out."""

    def __init__(
        self, model: nn.Module, decode: Callable[[Tensor], dict[str, Tensor]], names: list[str]
    ) -> None:
        super().__init__()
        self.model, self.decode, self.names = model, decode, names

    def forward(self, windows: Tensor) -> tuple[Tensor, ...]:
        outputs = self.decode(windows)
        return tuple(outputs[name] for name in self.names)


class TorchEngine:
    def __init__(self, network: Network) -> None:
        self._network = network

    def __call__(self, windows: np.ndarray) -> dict[str, np.ndarray]:
        model = self._network.model
        weight, was_training = next(model.parameters()), model.training
        if was_training:
            model.eval()
        try:
            with torch.inference_mode():
                outputs = self._network(torch.from_numpy(windows).to(weight))
        finally:
            if was_training:
                model.train()
        arrays = (output.float().cpu().numpy() for output in outputs)
        return dict(zip(self._network.names, arrays, strict=True))
