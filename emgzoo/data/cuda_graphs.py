"""Replay many small operators as one CUDA graph, since launching them takes longer than they do."""

import gc
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_unflatten

_EAGER_CALLS = 3  # in which CUDA's libraries start; and a rare shape is not worth capturing
_MOST_GRAPHS = 64
_stream = cache(torch.cuda.Stream)  # one for each device, since each keeps its own workspaces


def is_cuda(device: torch.device) -> bool:
    """AMD's GPUs go by the same name."""
    return device.type == "cuda" and torch.version.cuda is not None


class CUDAGraphs:
    """A graph for each shape of a function's input. It runs none of the function's Python."""

    def __init__(self) -> None:
        self._calls: Counter[int] = Counter()
        self._graphs: dict[Hashable, tuple[torch.cuda.CUDAGraph, list[Tensor], Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def replay(self, function: Callable[[Any], Any], given: Any, settings: Hashable = ()) -> Any:
        """The function's output, which the next call overwrites; or None, if it must be called.

        `given` is a tensor or a dict of them, and `settings` all else that the function reads.
        """
        tensors, layout = tree_flatten(given)
        if not all(isinstance(x, Tensor) and is_cuda(x.device) for x in tensors):
            return None
        key = settings, layout, *((x.shape, x.dtype) for x in tensors)
        if (found := self._graphs.get(key)) is None:
            self._calls[hash(key)] += 1
            if self._calls[hash(key)] <= _EAGER_CALLS or not self._has_room(tensors[0].device):
                return None
            found = self._graphs[key] = self._capture(function, tensors, layout)
        graph, inputs, output = found
        torch._foreach_copy_(inputs, tensors)
        graph.replay()
        return output

    def _has_room(self, device: torch.device) -> bool:
        """A graph keeps its own copy of all that the function allocates."""
        if len(self._graphs) >= _MOST_GRAPHS:
            return False
        return torch.cuda.memory_reserved(device) < torch.cuda.mem_get_info(device)[0]

    def _capture(self, function: Callable[[Any], Any], tensors: list[Tensor], layout: Any) -> Any:
        inputs, graph = [x.clone() for x in tensors], torch.cuda.CUDAGraph()
        pool = next((other.pool() for other, *_ in self._graphs.values()), None)
        with ExitStack() as stack:
            if gc.isenabled():  # to free an earlier graph would spoil this capture
                gc.disable()
                stack.callback(gc.enable)
            stack.enter_context(torch.cuda.device(device := inputs[0].device))
            stack.enter_context(torch.cuda.graph(graph, pool, _stream(device), "thread_local"))
            return graph, inputs, function(tree_unflatten(inputs, layout))
