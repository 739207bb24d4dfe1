"""Run with torch's usual settings whatever the caller's are, and leave theirs as they were.

Streams adapt in a thread of their own, so where torch allows it, only this thread is affected.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from emgzoo.inference.pauses import Shared

# Torch 2.9 warns, once, of the older way to ask for TF32, which we use only to undo the caller's.
with warnings.catch_warnings(action="ignore"), suppress(RuntimeError):
    torch.get_float32_matmul_precision()

_DEVICE_TYPES = ("cpu", "cuda", "mps", "xpu")
_ALWAYS_FLOAT = {torch.empty, torch.zeros, torch.ones, torch.eye, torch.rand, torch.randn}
_ALWAYS_FLOAT |= {torch.linspace, torch.logspace}
_FLOAT_IF_GIVEN_ONE = {torch.tensor, torch.as_tensor, torch.arange, torch.full}
_RANDOM = {"rand", "randn", "randint", "randperm", "normal", "bernoulli"}
_RANDOM |= {"uniform_", "normal_", "bernoulli_", "random_", "kaiming_uniform_"}


class _InFloat32(TorchFunctionMode):
    """New tensors are made as if float32 were the default dtype."""

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if kwargs.get("dtype") is None and self._takes_default(function, args, kwargs):
            kwargs = kwargs | {"dtype": torch.float32}
        return function(*args, **kwargs)

    @staticmethod
    def _takes_default(function: Callable[..., Any], args: Any, kwargs: Any) -> bool:
        if function in _FLOAT_IF_GIVEN_ONE and not any(hasattr(arg, "dtype") for arg in args):
            return function(*args, **kwargs).dtype == torch.get_default_dtype()
        return function in _ALWAYS_FLOAT


class OwnRandomNumbers(TorchFunctionMode):
    """Weights are initialised without drawing on torch's generator, which all threads share."""

    def __init__(self) -> None:
        super().__init__()
        self._generator = torch.Generator()

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if getattr(function, "__name__", None) in _RANDOM and kwargs.get("generator") is None:
            if getattr(filled := kwargs.get("tensor", args and args[0]), "is_meta", False):
                return filled  # it has no numbers, and torch takes long to find that out
            kwargs = kwargs | {"generator": self._generator}
        return function(*args, **kwargs)


@Shared
@contextmanager
def _exact_products() -> Iterator[None]:
    """torch has two ways to ask for less than float32, and both hold for the whole process."""
    mkldnn: Any = torch.backends.mkldnn
    cudnn: Any = torch.backends.cudnn  # which takes TF32 unless it is told not to
    backends = [torch.backends.cuda.matmul, cudnn.conv, cudnn.rnn]
    backends += [mkldnn.matmul, mkldnn.conv, mkldnn.rnn]
    with ExitStack() as undo:
        for backend in backends:
            undo.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
        with suppress(RuntimeError):  # which says that only the newer way was used
            undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
            torch.set_float32_matmul_precision("highest")
        with suppress(RuntimeError):
            undo.callback(setattr, cudnn, "allow_tf32", cudnn.allow_tf32)
            cudnn.allow_tf32 = False
        for backend in backends:
            backend.fp32_precision = "ieee"
        yield


@contextmanager
def float32_defaults() -> Iterator[None]:
    """Full float32, new tensors on the CPU, and neither autocast nor inference mode."""
    with ExitStack() as stack:
        stack.enter_context(_exact_products())
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
        for device_type in filter(torch.is_autocast_enabled, _DEVICE_TYPES):
            stack.enter_context(torch.autocast(device_type, enabled=False))
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        if torch.get_default_dtype() != torch.float32:
            stack.enter_context(_InFloat32())
        yield


@contextmanager
def evaluating(model: torch.nn.Module) -> Iterator[None]:
    """In eval mode. Afterwards each layer is in the mode that it had."""
    training = [layer for layer in model.modules() if layer.training]
    model.eval()
    try:
        yield
    finally:
        for layer in training:
            layer.training = True
