"""Run a network with torch, on whichever device holds it."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import torch
from torch import Tensor, nn

from emgzoo.dsp.output import FAMILIARITY
from emgzoo.inference.torch_settings import evaluating, float32_defaults


class Network(nn.Module):
    """A model reduced to windows in, and a tensor for each name out.

    `familiarity` reads the windows, unless `decode` gives it something else under its name.
    """

    def __init__(
        self,
        model: nn.Module,
        decode: Callable[[Tensor], dict[str, Tensor]],
        names: list[str],
        familiarity: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self.model, self.decode, self.familiarity = model, decode, familiarity
        self.names = [*names, FAMILIARITY] if familiarity else names

    def forward(self, windows: Tensor) -> tuple[Tensor, ...]:
        outputs = self.decode(windows)
        if self.familiarity:
            outputs = outputs | {FAMILIARITY: self.familiarity(outputs.get(FAMILIARITY, windows))}
        return tuple(outputs[name] for name in self.names)


class TorchEngine:
    def __init__(self, network: Network) -> None:
        self._network, self.names = network, network.names

    def __call__(self, windows: np.ndarray) -> dict[str, np.ndarray]:
        model = self._network.model
        mode = evaluating(model) if model.training else nullcontext()
        with mode, float32_defaults(), torch.inference_mode():
            outputs = self._network(torch.from_numpy(windows).to(next(model.parameters())))
        arrays = (output.float().cpu().numpy() for output in outputs)
        return dict(zip(self.names, arrays, strict=True))
