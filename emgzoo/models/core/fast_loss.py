"""A training step's loss: compiled if that is asked for, or with its gradients from a CUDA graph.

Lightning still calls every hook, `backward` and the optimiser. A graph passes over the Python
within `loss`, so by default it is used only where none of that is the user's.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from emgzoo.data.cuda_graphs import CUDAGraphs, is_cuda
from emgzoo.data.windows import Batch
from emgzoo.models.core.copying import HOOKS
from emgzoo.models.core.optimising import BATCH_NORMS

if TYPE_CHECKING:
    from emgzoo.models.core.decoder import Decoder

_PLAIN = {bool, int, float, str}


def _is_known(layer: nn.Module) -> bool:
    """Whether it runs only our code or torch's."""
    return (
        type(layer).__module__.startswith(("emgzoo.", "torch.nn.modules."))
        and not any(getattr(layer, hooks) for hooks in HOOKS)
        and not any(map(callable, vars(layer).values()))
    )


def _suits(model: "Decoder") -> bool:
    trainer, layers = model.trainer, list(model.modules())
    # float16 needs its loss scaled first, and cuDNN moves a recurrent layer's weights about.
    if trainer.world_size > 1 or trainer.precision == "16-mixed" or torch.is_anomaly_enabled():
        return False
    if any(isinstance(layer, nn.RNNBase) for layer in layers):
        return False
    if any(isinstance(layer, BATCH_NORMS) and layer.momentum is None for layer in layers):
        return False  # it reads its count from the GPU, as in the last pass of weight averaging
    if model.cuda_graphs is not None:
        return model.cuda_graphs
    return all(map(_is_known, layers)) and not nn.modules.module._has_any_global_hook()


def _settings(layer: nn.Module) -> list[Any]:
    """What a callback may change: modes and numbers, and which weights, layers and hooks exist."""
    values = vars(layer).values()
    numbers = [value for value in values if type(value) in _PLAIN]
    parts = [id(part) for value in values if isinstance(value, dict) for part in value.values()]
    return [len(values), numbers, parts]


class _Loss(nn.Module):
    def __init__(self, model: "Decoder") -> None:
        super().__init__()
        self.model = model

    def forward(self, batch: Batch) -> Tensor:
        return self.model.loss(batch)


def _loss_and_gradients(model: "Decoder", batch: Batch) -> Any:
    """And the weights that those are of."""
    # The weights' own nodes in autograd may belong to another stream, which a capture refuses.
    module = _Loss(model)
    trained = {name: w for name, w in module.named_parameters() if w.requires_grad}
    twins = {name: w.detach().requires_grad_() for name, w in trained.items()}
    loss = torch.func.functional_call(module, twins, (batch,))
    with torch.autocast("cuda", enabled=False):
        gradients = torch.autograd.grad(loss, list(twins.values()), allow_unused=True)
    used = [(w, g) for w, g in zip(trained.values(), gradients, strict=True) if g is not None]
    # In the weights' own layout, or the optimiser would take them one by one.
    laid_out = [g if g.stride() == w.stride() else torch.empty_like(w).copy_(g) for w, g in used]
    return loss.detach(), laid_out, [w for w, _ in used]


class _WithGradients(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, loss: Tensor, gradients: list[Tensor], *weights: Tensor) -> Tensor:
        context.gradients = gradients
        return loss.clone()

    @staticmethod
    def backward(context: Any, factor: Tensor) -> Any:
        # New tensors, since the next replay must not overwrite what is being accumulated.
        return None, None, *torch._foreach_mul(context.gradients, factor)


class FastLoss:
    """For one fit. It drops its graphs whenever the model is changed in more than its values."""

    def __init__(self) -> None:
        self._graphs = CUDAGraphs()
        self._layers: list[nn.Module] = []
        self._tensors: list[Tensor] = []
        self._settings: Any = None
        self._suits = False
        self._compiled: Callable[[Batch], Tensor] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of the model starts afresh."""
        return type(self), ()

    def _now(self, model: "Decoder") -> Any:
        places = [(tensor.data_ptr(), tensor.requires_grad) for tensor in self._tensors]
        return list(map(_settings, self._layers)), places, model.loss_weights

    def of(self, model: "Decoder", batch: Batch) -> Tensor:
        if model.hparams["compile"]:
            self._compiled = self._compiled or torch.compile(model.loss)
            return self._compiled(batch)
        if not (is_cuda(model.device) and torch.is_grad_enabled()):
            return model.loss(batch)
        if self._settings != self._now(model):
            self._layers = list(model.modules())
            self._tensors = [*model.parameters(), *model.buffers()]
            self._graphs, self._suits = CUDAGraphs(), _suits(model)
            self._settings = self._now(model)
        replayed = self._suits and self._graphs.replay(partial(_loss_and_gradients, model), batch)
        if not replayed:
            return model.loss(batch)
        loss, gradients, weights = replayed
        return _WithGradients.apply(loss, gradients, *weights)
